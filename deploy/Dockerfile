# One image for every part. From the repository's root: docker build -f deploy/Dockerfile -t closebell:0.1.0 .
FROM python:3.11.17-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY closebell closebell
COPY scheduler scheduler
COPY workers workers
COPY storage storage
COPY pricing pricing
COPY riskengine riskengine
RUN pip install --no-cache-dir hatchling==1.33.0 && hatchling build --target wheel --directory /wheel
COPY constraints.txt /wheel/

FROM python:3.11.17-slim-bookworm
RUN --mount=from=build,source=/wheel,target=/wheel \
    pip install --no-cache-dir --only-binary :all: --constraint /wheel/constraints.txt /wheel/*.whl \
    && useradd --uid 10001 --user-group --no-create-home closebell
# Only /tmp is written to. Kernels are compiled there at start, for the CPU that the container finds.
ENV HOME=/tmp CLOSEBELL_CACHE_DIR=/tmp/kernels PYTHONUNBUFFERED=1
WORKDIR /tmp
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 8000
CMD ["closebell", "--help"]
