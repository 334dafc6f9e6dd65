import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { BinaryReader, WireType } from '@bufbuild/protobuf/wire';
import { onTestFinished } from 'vitest';

/** A protobuf message's fields by number. The numbers below are those of OTLP's trace.proto. */
function fieldsOf(bytes: Uint8Array = new Uint8Array()) {
  const fields = {};
  for (const reader = new BinaryReader(bytes); reader.pos < reader.len;) {
    const [number, type] = reader.tag();
    const read = { [WireType.Varint]: 'uint64', [WireType.Bit64]: 'fixed64', [WireType.Bit32]: 'fixed32' }[type];
    (fields[number] ??= []).push(read ? Number(reader[read]()) : Buffer.from(reader.bytes()));
  }
  return fields;
}

const messagesIn = (fields, number: number) => (fields[number] ?? []).map((bytes) => fieldsOf(bytes));

const attributesIn = (fields, number: number) =>
  Object.fromEntries(messagesIn(fields, number).map((pair) => [`${pair[1]}`, `${messagesIn(pair, 2)[0][1]}`]));

function spansOf(request: Uint8Array) {
  return messagesIn(fieldsOf(request), 1).flatMap((ofResource) =>
    messagesIn(ofResource, 2)
      .flatMap((ofScope) => messagesIn(ofScope, 2))
      .map((span) => ({
        service: attributesIn(messagesIn(ofResource, 1)[0], 1)['service.name'],
        traceId: span[1][0].toString('hex'),
        spanId: span[2][0].toString('hex'),
        parentId: span[4]?.[0].toString('hex'),
        name: `${span[5]}`,
        startMs: Math.round(span[7][0] / 1e6),
        endMs: Math.round(span[8][0] / 1e6),
        attributes: attributesIn(span, 9),
      })),
  );
}

/** Takes spans as an OpenTelemetry collector does, by OTLP over HTTP, until the test ends. */
export async function startOtlpReceiver() {
  const spans: ReturnType<typeof spansOf> = [];
  const server = createServer(async (request, response) => {
    const body = await buffer(request);
    if (request.url !== '/v1/traces') return void response.writeHead(404).end();
    spans.push(...spansOf(body));
    response.writeHead(200, { 'content-type': 'application/x-protobuf' }).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, spans };
}
