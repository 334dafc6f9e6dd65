import type { BinaryReadOptions } from '@bufbuild/protobuf';
import { LIMITS } from './limits.js';

/** More than the messages that lie around an infoset in any record, reply or link request. */
const ENCLOSING_MESSAGES = 16;

/**
 * Options for decoding what a Broker has already accepted. The protobuf library stops at 100 nested messages, but a
 * configuration file can nest an infoset deeper, and each level of JSON is two messages.
 */
export const DEEP_READ: Partial<BinaryReadOptions> = { recursionLimit: 2 * LIMITS.configDepth + ENCLOSING_MESSAGES };
