declare module 'hpack.js' {
  interface Compressor {
    write(headers: readonly { name: string; value: string; incremental?: boolean }[]): void;
    read(): Buffer;
  }
  const hpack: { compressor: { create(options: { table: { maxSize: number } }): Compressor } };
  export default hpack;
}
