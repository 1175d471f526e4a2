#!/bin/sh
# Writes random secrets for the Compose stack to docker/.env, and never over existing ones.
set -euC
umask 077
random() { head -c "$1" /dev/urandom | base64 | tr -d '\n' | tr '+/' '-_'; }
cat > "$(dirname "$0")/.env" <<END
POSTGRES_PASSWORD=$(random 24)
AIRFLOW_JWT_SECRET=$(random 66)
AIRFLOW_SECRET_KEY=$(random 24)
AIRFLOW_FERNET_KEY=$(random 32)
END
