import fc from 'fast-check';

fc.configureGlobal({ seed: Number(process.env.RUNNEL_SEED ?? 20_260_101) });
