# An agent and its py-spy. docs/installing.md says how to run it.

ARG GO_IMAGE=golang:1.26-bookworm
ARG PYTHON_IMAGE=python:3.13-slim-bookworm
# It must have cp for init containers, sh and cat for "run", and glibc for py-spy's arm64 build.
ARG BASE_IMAGE=debian:bookworm-slim

FROM $GO_IMAGE AS meshadmin
WORKDIR /src
COPY . .
# For a context that has no .git.
ARG COMMIT=""
RUN folder="bin/linux-$(go env GOARCH)" && \
    make "$folder/meshadmin" ${COMMIT:+"COMMIT=$COMMIT"} && \
    mv "$folder" /out

FROM $PYTHON_IMAGE AS py-spy
RUN python3 -m pip install --no-cache-dir --only-binary :all: --target /out py-spy==0.4.4 && \
    cp /out/py_spy-*.dist-info/licenses/LICENSE /out/LICENSE

FROM $BASE_IMAGE
LABEL org.opencontainers.image.title="meshadmin" \
      org.opencontainers.image.description="Name the process that made a distributed Python job hang or die" \
      org.opencontainers.image.licenses="Apache-2.0"
RUN groupadd --gid 65532 meshadmin && \
    useradd --uid 65532 --gid 65532 --no-log-init --create-home meshadmin
# For https in --llm-url, --notify-url and the like.
COPY --from=meshadmin /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=meshadmin /src/LICENSE /out/THIRD_PARTY_LICENSES /usr/local/share/doc/meshadmin/
COPY --from=py-spy /out/LICENSE /usr/local/share/doc/py-spy/
COPY --from=py-spy /out/bin/py-spy /usr/local/bin/
COPY --from=meshadmin /out/meshadmin /usr/local/bin/

# A number, which Kubernetes' runAsNonRoot can check.
USER 65532:65532
EXPOSE 1729 7946 7946/udp 7947
HEALTHCHECK --interval=30s --timeout=10s --start-period=10s CMD ["meshadmin", "healthcheck"]
ENTRYPOINT ["meshadmin"]
CMD ["agent"]
