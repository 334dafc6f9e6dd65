import { delimiter } from 'node:path';
import { type Language, sh } from '../language.js';

/** Builds and the examples are short, so starting fast matters more than running fast. The benchmark times the driver. */
const QUICK_START = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC'];
const TESTS = 'clients/java/tests/target';
const JUNIT = [
  ...['-cp', ['target/classes', 'target/test-classes', 'target/lib/*'].join(delimiter)],
  ...['org.junit.platform.console.ConsoleLauncher', 'execute', '--select-package=waybill.tests', '--fail-if-no-tests'],
];

const maven = (project: string, ...args: string[]) =>
  sh('env', `MAVEN_OPTS=${QUICK_START.join(' ')}`, 'mvn', '--quiet', '--batch-mode', '--file', project, ...args);

export default {
  name: 'Java',
  async build() {
    await maven('clients/java', '-Ptests', '-DskipTests', 'install');
    await maven('examples/java', 'package');
  },
  driver: () => ['java', '-cp', [`${TESTS}/classes`, `${TESTS}/lib/*`].join(delimiter), 'driver.Driver'],
  example: (program) => [
    'java',
    ...QUICK_START,
    '-cp',
    'examples/java/target/*',
    program === 'worker' ? 'example.Worker' : 'example.Publisher',
  ],
  // Maven would take the client from its local repository, where another checkout may be installing its own.
  test: () => sh('env', '-C', 'clients/java/tests', 'java', ...QUICK_START, ...JUNIT),
  // The compiler is the type checker, and the build fails on its warnings.
  lint: () => maven('clients/java', '--non-recursive', 'checkstyle:check'),
  page: 'docs/java.md',
  fence: 'java',
  documented: [
    'examples/java/src/main/java/example/Publisher.java',
    'examples/java/src/main/java/example/Worker.java',
    'clients/java/tests/src/test/java/waybill/tests/DocumentedTest.java',
  ],
} satisfies Language;
