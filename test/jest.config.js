import unit from './jest.unit.config.js';

export default {
  ...unit,
  roots: [...unit.roots, 'test'],
  testSequencer: '<rootDir>/test/support/slowest-first.js',
  // Many of these tests wait for a timer or an election, during which a third can work.
  maxWorkers: 3,
  globalSetup: '<rootDir>/test/support/environment.js',
};
