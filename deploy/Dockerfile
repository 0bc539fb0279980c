# From the repository's top folder: docker build -f deploy/Dockerfile -t vwapd .
ARG BUILDER=docker.io/library/rust:1.95-bookworm

FROM ${BUILDER} AS build
# "release" or "dev"
ARG PROFILE=release
WORKDIR /src
COPY . .
RUN cargo install --locked --path . --profile "${PROFILE}" --target-dir /build --root /image/usr --no-track \
    && rm -r /build
# The image holds the binary, the libraries that it links, the CA certificates and one user.
RUN ldd /image/usr/bin/vwapd | grep -o '/[^ ]*' | xargs cp --dereference --parents --target-directory /image \
    && cp --parents /etc/ssl/certs/ca-certificates.crt /image \
    && echo 'vwapd:x:65532:65532::/var/lib/vwapd:' >/image/etc/passwd \
    && echo 'vwapd:x:65532:' >/image/etc/group \
    && mkdir -m 1777 /image/tmp \
    && mkdir -p /state/vwapd

FROM scratch
LABEL org.opencontainers.image.title="vwapd" org.opencontainers.image.licenses="MIT OR Apache-2.0"
COPY --from=build /image /
COPY --from=build --chown=65532:65532 /state /var/lib
USER 65532:65532
ENV PATH=/usr/bin STATE_DIRECTORY=/var/lib/vwapd VWAPD_HTTP__LISTEN=0.0.0.0:9714
EXPOSE 9714
HEALTHCHECK --interval=30s --timeout=10s --start-period=10s CMD ["/usr/bin/vwapd", "health"]
ENTRYPOINT ["/usr/bin/vwapd"]
CMD ["run"]
