# PostgreSQL, Airflow, Spark and the review page on one machine. docs/operations.md has the steps.
name: reserving

x-service: &service
  image: reserving:local
  pull_policy: never
  volumes:
    - work:/work
    # A folder, since a mounted file stays the old one once an editor has replaced it.
    - ./config:/etc/reserving:ro

x-airflow: &airflow
  <<: *service
  environment:
    AIRFLOW__DATABASE__SQL_ALCHEMY_CONN: postgresql+psycopg2://reserving:${POSTGRES_PASSWORD:?see docker/secrets.sh}@postgres/airflow
    AIRFLOW__API_AUTH__JWT_SECRET: ${AIRFLOW_JWT_SECRET:?see docker/secrets.sh}
    AIRFLOW__API__SECRET_KEY: ${AIRFLOW_SECRET_KEY:?see docker/secrets.sh}
    AIRFLOW__CORE__FERNET_KEY: ${AIRFLOW_FERNET_KEY:?see docker/secrets.sh}
    AIRFLOW__CORE__EXECUTION_API_SERVER_URL: http://api-server:8080/execution/
    AIRFLOW__CORE__LOAD_EXAMPLES: "false"
    POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?see docker/secrets.sh}
    RESERVING_CONFIG: /etc/reserving/reserving.toml
  depends_on:
    migrate: { condition: service_completed_successfully }

services:
  postgres:
    image: postgres:16
    # Parallel queries share their hash tables here, and Docker gives only 64 MB.
    shm_size: 2gb
    environment:
      POSTGRES_USER: reserving
      POSTGRES_DB: warehouse
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?see docker/secrets.sh}
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./init.sql:/docker-entrypoint-initdb.d/init.sql:ro
    ports: ["127.0.0.1:5432:5432"]
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, reserving, -d, warehouse]
      interval: 3s
      retries: 20

  migrate:
    <<: *airflow
    # Only this service builds the image: builds of one tag at the same time collide.
    build: { context: .., dockerfile: docker/Dockerfile }
    pull_policy: build
    command: airflow db migrate
    depends_on:
      postgres: { condition: service_healthy }

  api-server:
    <<: *airflow
    command: airflow api-server
    ports: ["127.0.0.1:8080:8080"]

  scheduler:
    <<: *airflow
    command: airflow scheduler --skip-serve-logs

  dag-processor:
    <<: *airflow
    command: airflow dag-processor

  spark-master:
    <<: *service
    command: spark-class org.apache.spark.deploy.master.Master --host spark-master
    depends_on: [migrate]

  spark-worker:
    <<: *service
    command: spark-class org.apache.spark.deploy.worker.Worker --work-dir /tmp/spark spark://spark-master:7077
    depends_on: [spark-master]
    deploy: { replicas: 2 }

  review:
    <<: *service
    # It needs your provider of sign-in, so it starts only with `--profile review`.
    profiles: [review]
    command: reserving review --config /etc/reserving/reserving.toml --serve --host 0.0.0.0
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?see docker/secrets.sh}
      REVIEW_CLIENT_SECRET:
    ports: ["127.0.0.1:8765:8765"]
    # It ends with an error until a first month is published.
    restart: on-failure
    stop_signal: SIGINT
    depends_on:
      migrate: { condition: service_completed_successfully }

volumes:
  postgres:
  work:
