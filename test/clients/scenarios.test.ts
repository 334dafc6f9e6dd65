import { afterAll, beforeAll, beforeEach, describe } from 'vitest';
import { Driver } from '../../bench/kit/driver.js';
import { LANGUAGES } from './languages.js';
import { handling } from './scenarios/handling.js';
import { monitoring } from './scenarios/monitoring.js';
import { outages } from './scenarios/outages.js';
import { publishing } from './scenarios/publishing.js';
import { security } from './scenarios/security.js';
import { transactions } from './scenarios/transactions.js';

describe.each(LANGUAGES)('$name', (language) => {
  let driver: Driver;
  beforeAll(() => void (driver = new Driver(language.driver())));
  afterAll(() => driver.stop());
  beforeEach(({ onTestFailed }) => {
    driver.stderr = '';
    onTestFailed(() => void (driver.stderr && console.error(`The driver's stderr:\n${driver.stderr}`)));
  });

  for (const scenarios of [publishing, handling, transactions, monitoring, outages, security])
    scenarios(() => driver, language);
});
