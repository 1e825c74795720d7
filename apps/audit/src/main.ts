import { serviceMain } from '@runnel/platform';
import { service } from './index';

await serviceMain(service);
