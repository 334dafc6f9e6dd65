import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Contexts } from '../../src/transport/contexts.js';
import { profileOf } from '../../src/transport/profile.js';
import { temporaryFolder } from '../support/folder.js';

test('a context that is named on the line comes before the environment, which fills its gaps', () => {
  const env = { HOME: join(temporaryFolder(), 'home'), WAYBILL_SERVER: 'test', WAYBILL_PASSWORD: 'word' };
  const contexts = new Contexts(env);
  contexts.byName.set('prod', { server: 'prod', user: 'ops' });
  contexts.save();
  expect(profileOf({ context: 'prod' }, env)).toMatchObject({
    target: 'prod',
    credentials: { user: 'ops', password: 'word' },
  });
  expect(profileOf({ context: 'prod', server: 'standby' }, env).target).toBe('standby');
  expect(profileOf({}, { ...env, WAYBILL_CONTEXT: 'prod' }).target).toBe('test');
});
