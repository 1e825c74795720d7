import { fileURLToPath } from 'node:url';
import react from '@vitejs/plugin-react';

export default {
  base: '/console/',
  plugins: [react()],
  logLevel: 'error',
  resolve: {
    alias: {
      '@runnel/client': fileURLToPath(new URL('../../libs/client/src/index.ts', import.meta.url)),
    },
  },
  // The page's content security policy allows no data URL.
  build: { outDir: '../../dist/assets/console', assetsInlineLimit: 0 },
};
