// The part of net-snmp that Waybill uses. The package has no typings.
declare module 'net-snmp' {
  import type { Socket } from 'node:dgram';

  interface Session {
    readonly dgram: Socket;
    trap(
      oid: string,
      variables: { oid: string; type: number; value: string | Buffer }[],
      options: { upTime: number },
      done: (error: Error | null) => void,
    ): void;
    close(): void;
  }

  const snmp: {
    readonly Version2c: number;
    readonly ObjectType: { readonly OctetString: number };
    createSession(
      host: string,
      community: string,
      options: { version: number; trapPort: number; transport: 'udp4' | 'udp6' },
    ): Session;
  };
  export default snmp;
}
