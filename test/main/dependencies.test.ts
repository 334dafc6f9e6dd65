import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

const read = (file: string) => JSON.parse(readFileSync(file, 'utf8'));

// An install from a tarball or from git reads package.json, and not the lock file.
test.each(['@grpc/grpc-js', 'rocksdb-native', 'fs-native-extensions', 'pg', 'net-snmp'])(
  'every install gets the tested version of %s, whose insides the code relies on',
  (name) => {
    expect(read('package.json').dependencies[name]).toBe(
      read('package-lock.json').packages[`node_modules/${name}`].version,
    );
  },
);
