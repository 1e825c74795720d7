import './ensure.js';

await import('../../apps/cli/bin/runnel.js');
