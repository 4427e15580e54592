# Build from the top of the repository: docker build -f docs/deploy/Dockerfile -t stripecast .

FROM rust:1.95-trixie AS build
WORKDIR /source
COPY Cargo.toml Cargo.lock ./
COPY benches benches
COPY src src
COPY static static
RUN cargo build --release --locked

FROM debian:trixie-slim
# ffmpeg packages uploads, the certificates are for S3 and ACME, and curl is for health checks.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates curl ffmpeg \
    && rm -rf /var/lib/apt/lists/*
RUN useradd --uid 10001 --user-group stripecast \
    && install --directory --owner stripecast --group stripecast /data
COPY --from=build /source/target/release/stripecast /usr/local/bin/stripecast

USER 10001:10001
ENV STRIPECAST_DATA=/data
ENV STRIPECAST_LISTEN=0.0.0.0:8080
VOLUME /data
EXPOSE 8080
ENTRYPOINT ["stripecast"]
CMD ["serve"]
