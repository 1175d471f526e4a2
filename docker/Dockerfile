# One image for every service, so that Spark's driver and executors have one version.
FROM python:3.11-slim-bookworm

RUN apt-get update \
    && apt-get install -y --no-install-recommends openjdk-17-jre-headless procps \
    && rm -rf /var/lib/apt/lists/*

COPY . /src
RUN pip install --no-cache-dir -c /src/requirements.txt "/src[airflow]" \
    && useradd --create-home --uid 1000 reserving \
    && install -d -o reserving /work /work/runs /work/airflow

USER reserving
WORKDIR /work
ENV AIRFLOW_HOME=/work/airflow \
    AIRFLOW__CORE__DAGS_FOLDER=/src/dags \
    SPARK_HOME=/usr/local/lib/python3.11/site-packages/pyspark \
    SPARK_SCALA_VERSION=2.13
