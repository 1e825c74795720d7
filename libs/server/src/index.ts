export { announceCatchUp, followCatchUp } from './catch-up';
export { KEY_FILE, SECRET_FILE } from './credentials';
export { DataFolder } from './data-folder';
export { Instance, type UpOptions } from './instance';
export { loadSettings, maintenanceOptions } from './load-settings';
export { lock } from './lock';
export { reachServers, type ServerOptions } from './reach-servers';
export { findRunning, type Running } from './running';
export { loadService, SERVICE_NAMES, type ServiceName } from './services';
