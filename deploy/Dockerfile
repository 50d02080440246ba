# From the top of the repository: docker build -f deploy/Dockerfile -t ward .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -ldflags="-s -w" -o /out/ward ./cmd/ward && mkdir /out/data

FROM scratch
COPY --from=build /out/ward /usr/local/bin/ward
# For a database whose certificate comes from a public authority.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build --chown=65532:65532 /out/data /var/lib/ward
# A file rather than ENV, which would beat a configuration that is mounted over it.
COPY --chown=65532:65532 deploy/container.hcl /etc/ward/ward.hcl
USER 65532:65532
WORKDIR /var/lib/ward
VOLUME /var/lib/ward
EXPOSE 8443 9090
ENTRYPOINT ["/usr/local/bin/ward"]
CMD ["serve", "--config", "/etc/ward/ward.hcl"]
