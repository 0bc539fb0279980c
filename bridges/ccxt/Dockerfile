# From the repository's top folder: docker build -t vwapd-ccxt bridges/ccxt
FROM docker.io/library/python:3.13-slim-bookworm
LABEL org.opencontainers.image.title="vwapd-ccxt" org.opencontainers.image.licenses="MIT OR Apache-2.0"
COPY . /src
RUN pip install --no-cache-dir /src && rm -r /src
USER 65532:65532
EXPOSE 8000
ENTRYPOINT ["vwapd-ccxt", "--host", "0.0.0.0"]
