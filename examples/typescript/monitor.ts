// Prints a Broker's traces or its activity as lines of JSON. After a failure it resumes, and says if it missed any.
import { setTimeout as sleep } from 'node:timers/promises';
import { enumToJson, toJsonString } from '@bufbuild/protobuf';
import { type Connection, WaybillError } from 'waybill';
import { ActivitySchema } from 'waybill/gen/waybill/v1/activity_pb';
import { type Gap, GapReasonSchema, MonitorService } from 'waybill/gen/waybill/v1/monitor_service_pb';
import { TraceSchema } from 'waybill/gen/waybill/v1/trace_pb';
import { run } from './connection.js';

/** The number to resume from. Zero starts with what happens next. */
let fromNumber = 0n;

async function watchTraces(waybill: Connection) {
  for await (const response of waybill.service(MonitorService).watchTraces({ fromNumber })) {
    show(
      response,
      response.traces.map((trace) => toJsonString(TraceSchema, trace)),
    );
  }
}

async function watchActivity(waybill: Connection) {
  for await (const response of waybill.service(MonitorService).watchActivity({ fromNumber })) {
    show(
      response,
      response.activities.map((activity) => toJsonString(ActivitySchema, activity)),
    );
  }
}

function show({ gap, nextNumber }: { gap?: Gap; nextNumber: bigint }, lines: string[]) {
  if (fromNumber === 0n) console.error('watching');
  if (gap) console.error(`missed some: ${enumToJson(GapReasonSchema, gap.reason)}`);
  for (const line of lines) console.log(line);
  fromNumber = nextNumber;
}

await run(async (waybill) => {
  const watch = process.argv[2] === 'activity' ? watchActivity : watchTraces;
  for (;;) {
    try {
      return await watch(waybill);
    } catch (error) {
      if (!(error instanceof WaybillError && error.retryable)) throw error;
      console.error(`${error.reason}: ${error.message}`);
      await sleep(1000);
    }
  }
});
