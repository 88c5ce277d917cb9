FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH VERSION
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath -o /out/fednode \
        -ldflags "-s -w -X github.com/fednode/fednode/internal/version.release=$VERSION" ./cmd/fednode \
    && mkdir -p /empty/data /empty/tmp

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/fednode /usr/bin/fednode
COPY --from=build --chown=65532:65532 /empty /
USER 65532:65532
ENV PATH=/usr/bin HOME=/tmp FEDNODE_DATA=/data FEDNODE_LISTEN=:8470
WORKDIR /tmp
VOLUME /data
EXPOSE 8470
HEALTHCHECK CMD ["fednode", "status"]
ENTRYPOINT ["fednode"]
# Plain HTTP, for a TLS proxy in front. A command given to docker run replaces this one, flag included.
CMD ["serve", "--insecure-http"]
