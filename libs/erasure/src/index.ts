export { ErasureHandlers } from './erasure-handlers';
export { ErasureModule } from './erasure.module';
