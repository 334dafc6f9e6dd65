import { definitions } from './definitions.js';
import type { BrokerSection, ServerSection } from './section.js';
import { securitySettings } from './security-settings.js';
import { serverSettings } from './server-settings.js';
import { site } from './site.js';

// A new part of the configuration is a field in config.proto, a row in table.ts if it needs one, and a section here.

/** In the order in which they are applied. */
export const BROKER_SECTIONS: readonly BrokerSection[] = [definitions, site];

/** These are applied after the Brokers, in this order. Security goes first of all if links need it. */
export const SERVER_SECTIONS: readonly ServerSection[] = [serverSettings, securitySettings];
