import fc from 'fast-check';

// Property tests repeat exactly. CERTWRIGHT_TEST_SEED explores other inputs.
fc.configureGlobal({ seed: Number(process.env.CERTWRIGHT_TEST_SEED ?? 6962), numRuns: 200 });
