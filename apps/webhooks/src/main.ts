import { serviceMain } from '@runnel/host';
import { service } from './index';

await serviceMain(service);
