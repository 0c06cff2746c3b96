import { build } from 'rolldown';
await build({ input: {'cmd/weir':'cmd/weir.ts','src/index':'src/index.ts','src/rules/sources/loader':'src/rules/sources/loader.ts','src/xds/loader':'src/xds/loader.ts','src/grpc/reflection-worker':'src/grpc/reflection/worker.ts'},
 platform:'node', external:['@fastify/ajv-compiler', '@fastify/fast-json-stringify-compiler', 'light-my-request'], transform:{target:'node20'},
 output:{dir:process.argv[2], format:'esm', chunkFileNames:'src/chunks/[name]-[hash].js', minify:{compress:false,mangle:false}, comments:false,
 banner:`import { fileURLToPath as bundlePath } from 'node:url'; const __dirname = bundlePath(new URL('.', import.meta.url));`}});
