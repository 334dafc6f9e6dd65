import { test } from 'vitest';
import { LANGUAGES } from './languages.js';

test.for(LANGUAGES)(
  '$name passes its own tests, its linter and its type checker',
  { timeout: 900_000 },
  async (language) => {
    await language.test();
    await language.lint();
  },
);
