# Debian and not Alpine: the RocksDB binding has no build for musl.
FROM node:22-bookworm-slim AS build
WORKDIR /opt/waybill
COPY . .
RUN npm ci && npm prune --omit=dev --ignore-scripts

FROM node:22-bookworm-slim
WORKDIR /opt/waybill
COPY --from=build /opt/waybill/package.json /opt/waybill/LICENSE ./
COPY --from=build /opt/waybill/node_modules node_modules
COPY --from=build /opt/waybill/proto proto
COPY --from=build /opt/waybill/dist dist
RUN ln -s /opt/waybill/dist/src/main/waybill.js /usr/local/bin/waybill && install -d -o node -g node -m 700 /data
USER node
VOLUME /data
# Off loopback, the server starts only with an admin ACL or with --allow-anonymous.
ENV WAYBILL_DATA=/data WAYBILL_LISTEN=0.0.0.0:6849
EXPOSE 6847 6848 6849
ENTRYPOINT ["waybill"]
CMD ["serve"]
