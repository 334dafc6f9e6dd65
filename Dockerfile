# Debian and not Alpine: the RocksDB binding has no build for musl.
FROM node:24-bookworm-slim AS build
WORKDIR /opt/waybill
COPY . .
RUN npm ci && npm prune --omit=dev --ignore-scripts

FROM node:24-bookworm-slim
# The RocksDB binding needs libatomic, which the slim image lacks.
RUN apt-get update && apt-get install -y --no-install-recommends libatomic1 && rm -rf /var/lib/apt/lists/*
WORKDIR /opt/waybill
COPY --from=build /opt/waybill/package.json /opt/waybill/LICENSE ./
COPY --from=build /opt/waybill/node_modules node_modules
COPY --from=build /opt/waybill/proto proto
COPY --from=build /opt/waybill/dist dist
RUN ln -s /opt/waybill/dist/src/main/waybill.js /usr/local/bin/waybill && install -d -o node -g node -m 700 /data
# The user "node", by number, so that Kubernetes can tell that it is not root.
USER 1000:1000
VOLUME /data
# Off loopback, the server starts only with an admin ACL or with --allow-anonymous.
ENV WAYBILL_DATA=/data WAYBILL_LISTEN=0.0.0.0:6849 WAYBILL_HTTP=0.0.0.0:6851
EXPOSE 6847 6848 6849 6851
HEALTHCHECK CMD ["node", "-e", "fetch('http://127.0.0.1:6851/healthz').then(({ ok }) => process.exit(ok ? 0 : 1))"]
ENTRYPOINT ["waybill"]
CMD ["serve"]
