import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import { onTestFinished } from 'vitest';
import { scratch } from './synthesize.ts';

async function listening(server) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

function pipeTo(socket, port) {
  const upstream = connect(port, '127.0.0.1');
  for (const end of [socket, upstream]) end.on('error', () => end.destroy());
  socket.pipe(upstream).pipe(socket);
}

/** A company's network on loopback: a private authority, TLS in front of plain servers, and a proxy. */
export async function startNetwork() {
  const [key, certificate] = ['key.pem', 'certificate.pem'].map((name) => join(scratch(), name));
  const subject = ['-subj', '/CN=Test', '-addext', 'subjectAltName=IP:127.0.0.1'];
  const algorithm = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes'];
  execFileSync(
    'openssl',
    ['req', '-x509', ...algorithm, '-days', '2', ...subject, '-keyout', key, '-out', certificate],
    { stdio: 'pipe' },
  );

  const fronts = new Set();
  const network = { key, certificate, asked: [], password: '' };
  const proxy = createServer((request, response) => {
    network.asked.push(request.url);
    response.writeHead(403).end();
  }).on('connect', ({ url, headers }, socket) => {
    network.asked.push(url);
    const port = Number(url.split(':')[1]);
    const isAdmitted =
      !network.password || headers['proxy-authorization'] === `Basic ${btoa(`user:${network.password}`)}`;
    if (!isAdmitted || !fronts.has(port)) return socket.end(`HTTP/1.1 ${isAdmitted ? 403 : 407} No\r\n\r\n`);
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    return pipeTo(socket, port);
  });
  return Object.assign(network, {
    proxyUrl: `http://127.0.0.1:${await listening(proxy)}`,
    /** The https address of a plain server. */
    async secure(address) {
      const { port, pathname } = new URL(address);
      const front = await listening(
        createTlsServer({ key: readFileSync(key), cert: readFileSync(certificate) }, (socket) => pipeTo(socket, port)),
      );
      fronts.add(front);
      return `https://127.0.0.1:${front}${pathname.replace(/\/$/, '')}`;
    },
  });
}
