import { fileURLToPath } from 'node:url';
import react from '@vitejs/plugin-react';

import sbom from 'rollup-plugin-sbom';

export default {
  base: '/console/',
  plugins: [
    react(),
    // The package's licence notices are written from this bill.
    sbom({
      outDir: 'sbom',
      outFilename: 'console.cdx',
      specVersion: '1.6',
      includeWellKnown: false,
      saveTimestamp: false,
      collectLicenseEvidence: true,
    }),
  ],
  logLevel: 'error',
  resolve: {
    alias: {
      '@runnel/client': fileURLToPath(new URL('../../libs/client/src/index.ts', import.meta.url)),
    },
  },
  // The page's content security policy allows no data URL.
  build: { outDir: 'dist/page', assetsInlineLimit: 0 },
};
