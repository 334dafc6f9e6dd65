import { checkAlone } from '../../src/config/check.js';
import { readConfiguration } from '../../src/config/read.js';

/** Reads and checks a file without a server. Problems are `line:column message`. */
export async function check(text: string) {
  const file = await readConfiguration({ name: 'test.adl', text });
  await checkAlone(file);
  const show = ({ line, column, message }) => `${line}:${column} ${message}`;
  return {
    configuration: file.configuration,
    broker: file.configuration.broker!,
    errors: file.source.problems().map(show),
    warnings: file.source.warnings().map(show),
  };
}

export const SHOP = `
eventtype Shop::Order { long id; int total; string customer; }
eventtype Shop::Refund { long id; }
clientgroup "shops" { lifeCycle = DestroyOnDisconnect; storageType = Volatile; canPublish = { Shop::Order, Shop::Refund }; }
clientgroup "desks" { canSubscribe = { Shop::Order, Shop::Refund }; }
client "billing" { group = "desks"; subscription Shop::Order { filter = "total > 0"; } }
`;
