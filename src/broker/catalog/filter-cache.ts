import type { Subscription } from '../../../gen/ts/waybill/v1/client_pb.js';
import { compileFilter, type Filter } from '../../filter/filter.js';
import type { Schema } from '../../schema/schema.js';

/** Compiles each subscription once for each schema. An entry goes when either of the two does. */
export class FilterCache {
  private readonly bySchema = new WeakMap<object, WeakMap<Subscription, Filter>>();

  /** @param schema Undefined for a wildcard, which can read only the envelope. */
  get(subscription: Subscription, schema: Schema | undefined): Filter {
    let filters = this.bySchema.get(schema ?? this);
    if (!filters) this.bySchema.set(schema ?? this, (filters = new WeakMap()));
    let filter = filters.get(subscription);
    if (!filter) filters.set(subscription, (filter = compileFilter(subscription.filter, schema)));
    return filter;
  }
}
