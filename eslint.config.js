import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

const USE_ENVIRONMENT = 'Take it from the Environment, or the simulator cannot repeat a run.';
const useEnvironment = (name) => ({ name, message: USE_ENVIRONMENT });

export default defineConfig(
  { ignores: ['gen', 'dist', '.cache', '**/gen'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.{ts,tsx}', 'bench/**/*.ts', 'test/sim/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
    },
  },
  {
    // What the simulator runs must take time, timers and randomness from its environment.
    files: ['src/{queue,broker,federation,filter,schema,client,rpc}/**/*.ts', 'src/server/*.ts'],
    ignores: ['src/rpc/grpc/endpoint.ts'],
    rules: {
      'no-restricted-globals': [
        'error',
        ...['setTimeout', 'setInterval', 'setImmediate', 'performance', 'crypto'].map(useEnvironment),
      ],
      'no-restricted-imports': [
        'error',
        ...['node:timers', 'node:timers/promises', 'node:perf_hooks'].map(useEnvironment),
        { ...useEnvironment('node:crypto'), importNames: ['randomBytes', 'randomInt', 'randomUUID'] },
      ],
      'no-restricted-syntax': [
        'error',
        ...[
          'MemberExpression[object.name="Date"][property.name="now"]',
          'MemberExpression[object.name="Math"][property.name="random"]',
          'MemberExpression[object.name="AbortSignal"][property.name="timeout"]',
          'NewExpression[callee.name="Date"][arguments.length=0]',
        ].map((selector) => ({ selector, message: USE_ENVIRONMENT })),
      ],
    },
  },
  {
    rules: {
      eqeqeq: 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
);
