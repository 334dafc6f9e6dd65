import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { install } from '../../bench/kit/debian.js';

const UNIT = 'deploy/waybill.service';

test('the unit is valid, never gives up on a database that is late, and can reload', () => {
  install('systemd');
  const { status, stderr } = spawnSync('systemd-analyze', ['verify', UNIT], { encoding: 'utf8' });
  expect([status, stderr.split('\n').filter((line) => line.includes('waybill'))]).toEqual([0, []]);
  const [unit, service] = readFileSync(UNIT, 'utf8').split('[Service]');
  expect(unit).toMatch(/^StartLimitIntervalSec=0$/m);
  expect(service).toMatch(/^Restart=on-failure$/m);
  expect(service).toMatch(/^ExecReload=.*kill -HUP \$MAINPID/m);
});
