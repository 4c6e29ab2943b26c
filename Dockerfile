FROM python:3.11-slim AS build

# The optional features to install: "all", or some such as "excel,netcdf".
ARG EXTRAS=all
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY core core
COPY service service
RUN python -m venv /opt/pwagp \
    && /opt/pwagp/bin/pip install --no-cache-dir --constraint constraints.txt ".[${EXTRAS}]"

FROM python:3.11-slim

RUN useradd --uid 10001 --no-create-home pwagp \
    && install --directory --owner pwagp --group pwagp /data
COPY --from=build /opt/pwagp /opt/pwagp
ENV PATH=/opt/pwagp/bin:$PATH \
    PWAGP_HOST=0.0.0.0 \
    PWAGP_PORT=8000 \
    PWAGP_DATA_DIR=/data
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
    CMD ["python", "-I", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['PWAGP_PORT'])); c.request('GET', '/health'); assert c.getresponse().status == 200"]

# It refuses to start without PWAGP_WRITE_KEYS, PWAGP_READ_KEYS or PWAGP_ALLOW_KEYLESS.
CMD ["pwagp", "serve"]
