import unit from './jest.unit.config.js';

export default {
  ...unit,
  roots: [...unit.roots, 'test'],
  testSequencer: '<rootDir>/test/support/slowest-first.js',
  globalSetup: '<rootDir>/test/support/set-up.js',
};
