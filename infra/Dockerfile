# Two images: `--target central` runs everything; `--target edge` only measures and ships.
FROM python:3.11.13-slim-bookworm AS wheel
WORKDIR /source
COPY . .
RUN pip wheel --no-deps --wheel-dir /wheels . && cp constraints.txt infra/edge-requirements.txt /wheels

FROM python:3.11.13-slim-bookworm AS base
ENV PIP_NO_CACHE_DIR=1 PYTHONUNBUFFERED=1
RUN useradd --uid 10001 --create-home pqnet && install -d -o pqnet /var/lib/pqnet /demo
COPY --from=wheel /wheels /wheels
WORKDIR /var/lib/pqnet
ENTRYPOINT ["pqnet"]

FROM base AS edge
RUN pip install -c /wheels/constraints.txt -r /wheels/edge-requirements.txt && pip install --no-deps /wheels/*.whl
USER pqnet

FROM base AS central
# For names in scripts that the PDF's own font lacks.
RUN apt-get update && apt-get install -y --no-install-recommends fonts-noto-core fonts-noto-cjk && rm -rf /var/lib/apt/lists/*
RUN pip install -c /wheels/constraints.txt /wheels/*.whl
USER pqnet
