//! TLS as Open vSwitch has it: each end shows a certificate, and trusts whatever its CA signed.

use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::client::{Resumption, verify_server_cert_signed_by_trust_anchor};
use tokio_rustls::rustls::crypto::{self, WebPkiSupportedAlgorithms};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use tokio_rustls::rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use tokio_rustls::rustls::{
    self, ClientConfig, DigitallySignedStruct, RootCertStore, ServerConfig, SignatureScheme,
};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::Error;
use crate::io::Io;

/// Credentials for `ssl:` and `pssl:` targets.
///
/// As in Open vSwitch, both ends must show a certificate that the other's CA signed, and the names
/// in it are not checked: use a CA that signs for nothing else.
#[derive(Clone)]
pub struct Tls {
    client: Arc<ClientConfig>,
    server: Arc<ServerConfig>,
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls").finish_non_exhaustive()
    }
}

fn in_file<E: fmt::Display>(path: &Path) -> impl Fn(E) -> Error {
    move |cause| Error::configuration(cause).at(path.display())
}

/// The items of a PEM file, of which there is at least one.
fn read<T: PemObject>(path: &Path, what: &str) -> Result<Vec<T>, Error> {
    let text = std::fs::read(path).map_err(in_file(path))?;
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&text);
    let items: Vec<T> = T::pem_slice_iter(text).collect::<Result<_, _>>().map_err(in_file(path))?;
    if items.is_empty() { Err(in_file(path)(format!("it holds no PEM {what}"))) } else { Ok(items) }
}

impl Tls {
    /// Reads the three PEM files that `ovs-vsctl set-ssl` takes: this end's private key and
    /// certificate, and the certificate of the CA that signs the other end's.
    pub fn from_files(
        private_key: impl AsRef<Path>,
        certificate: impl AsRef<Path>,
        ca_certificate: impl AsRef<Path>,
    ) -> Result<Tls, Error> {
        let (own, ca) = (certificate.as_ref(), ca_certificate.as_ref());
        let key = read::<PrivateKeyDer>(private_key.as_ref(), "private key")?.swap_remove(0);
        let chain: Vec<CertificateDer> = read(own, "certificate")?;
        let mut roots = RootCertStore::empty();
        for root in read(ca, "certificate")? {
            roots.add(root).map_err(in_file(ca))?;
        }
        #[allow(deprecated, reason = "it lacks post-quantum key exchange, but builds anywhere")]
        let provider = Arc::new(crypto::ring::default_provider());
        let roots = Arc::new(roots);
        let clients = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone());
        let clients = clients.build().map_err(in_file(ca))?;
        let servers = SignedBy { roots, algorithms: provider.signature_verification_algorithms };

        let server = ServerConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .and_then(|builder| {
                let builder = builder.with_client_cert_verifier(clients);
                builder.with_single_cert(chain.clone(), key.clone_key())
            });
        let client = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|builder| {
                let builder =
                    builder.dangerous().with_custom_certificate_verifier(Arc::new(servers));
                builder.with_client_auth_cert(chain, key)
            });
        let (mut client, server) = (client.map_err(in_file(own))?, server.map_err(in_file(own))?);
        // Open vSwitch gives out session tickets, and then ends a handshake that offers one.
        client.resumption = Resumption::disabled();
        Ok(Tls { client: Arc::new(client), server: Arc::new(server) })
    }

    pub(crate) async fn secure(&self, io: Box<dyn Io>, as_client: bool) -> io::Result<Box<dyn Io>> {
        Ok(if as_client {
            // An address is not sent as a server name, and nothing checks it.
            let name = ServerName::from(std::net::Ipv4Addr::UNSPECIFIED);
            Box::new(TlsConnector::from(self.client.clone()).connect(name, io).await?)
        } else {
            Box::new(TlsAcceptor::from(self.server.clone()).accept(io).await?)
        })
    }
}

/// Checks everything about a server's certificate but its name.
#[derive(Debug)]
struct SignedBy {
    roots: Arc<RootCertStore>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for SignedBy {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let (parsed, all) = (ParsedCertificate::try_from(certificate)?, self.algorithms.all);
        verify_server_cert_signed_by_trust_anchor(&parsed, &self.roots, intermediates, now, all)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
