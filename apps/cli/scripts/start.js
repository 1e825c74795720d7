import './ensure.js';

await import('../bin/runnel.js');
