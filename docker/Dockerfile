# From the repository's root: docker build -f docker/Dockerfile -t stratapam .

FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY core core
COPY service service
COPY clients clients
# Every dependency has a wheel, so there is no compiler; pip itself is not needed afterwards.
RUN python -m venv /opt/stratapam \
    && /opt/stratapam/bin/pip install --no-cache-dir ".[files]" \
    && /opt/stratapam/bin/pip uninstall --yes pip setuptools

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --home-dir /data --no-create-home stratapam \
    && install -d -o stratapam -g stratapam /data
COPY --from=build /opt/stratapam /opt/stratapam
# Compiled kernels are kept beside the history, so that only the first start compiles them.
ENV PATH=/opt/stratapam/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/data/kernels \
    STRATAPAM_HTTP__HOST=0.0.0.0 \
    STRATAPAM_HTTP__PORT=8000 \
    STRATAPAM_HISTORY__PATH=/data/history.sqlite
# A number, so that Kubernetes can see that it is not root.
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import http.client, os, sys; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['STRATAPAM_HTTP__PORT']), 4); c.request('GET', '/readyz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["stratapam"]
CMD ["serve", "/config/stratapam.toml"]
