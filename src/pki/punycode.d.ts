declare module 'punycode.js' {
  const punycode: { encode(label: string): string; toUnicode(name: string): string };
  export default punycode;
}
