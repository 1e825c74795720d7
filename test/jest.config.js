import unit from './jest.unit.config.js';

export default {
  ...unit,
  roots: [...unit.roots, 'test'],
  globalSetup: '<rootDir>/test/support/environment.js',
};
