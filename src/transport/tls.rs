//! TLS settings for our HTTP clients. Nothing here touches rustls' process-wide provider, which
//! belongs to the application.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use once_cell::sync::OnceCell;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, CryptoProvider};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};

/// Twenty times the size of a distribution's whole bundle.
const MAX_CA_FILE_BYTES: u64 = 4 << 20;

#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error("cannot use the CA file {}: {cause}", path.display())]
    CaFile { path: PathBuf, cause: String },
    #[error("cannot set up TLS: {0}")]
    Setup(#[from] rustls::Error),
}

/// Trusts the system's roots and those in `ca_file`, and offers HTTP/2 and HTTP/1.1.
/// The result is for `reqwest::ClientBuilder::tls_backend_preconfigured`.
pub fn client_config(ca_file: Option<&Path>) -> Result<ClientConfig, TlsError> {
    // Deprecated for its lack of post-quantum key exchange. The alternative, aws-lc, is a large
    // C library that would be linked into every process that loads the plugin.
    #[allow(deprecated)]
    let provider = Arc::new(crypto::ring::default_provider());
    let extra_roots = match ca_file {
        Some(path) => read_roots(path).map_err(|cause| TlsError::CaFile {
            path: path.to_owned(),
            cause,
        })?,
        None => RootCertStore::empty(),
    };
    let verifier = LazyVerifier {
        provider: provider.clone(),
        extra_roots,
        verifier: OnceCell::new(),
    };
    let mut config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth();
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(config)
}

/// Takes PEM as editors save it, or one certificate in DER.
fn read_roots(path: &Path) -> Result<RootCertStore, String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_CA_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| error.to_string())?;
    if bytes.len() as u64 > MAX_CA_FILE_BYTES {
        return Err(format!("it is larger than {MAX_CA_FILE_BYTES} bytes"));
    }

    let mut roots = RootCertStore::empty();
    if roots.add(CertificateDer::from(bytes.as_slice())).is_ok() {
        return Ok(roots);
    }
    // PEM is ASCII, so this undoes a byte order mark and UTF-16 alike.
    bytes.retain(|byte| byte.is_ascii() && *byte != 0);
    let lines: Vec<_> = bytes
        .split(|byte| matches!(byte, b'\n' | b'\r'))
        .map(<[u8]>::trim_ascii)
        .collect();
    for (number, certificate) in (1..).zip(CertificateDer::pem_slice_iter(&lines.join(&b'\n'))) {
        let certificate = certificate.map_err(|error| format!("certificate {number}: {error}"))?;
        roots
            .add(certificate)
            .map_err(|error| format!("certificate {number}: {error}"))?;
    }
    if roots.is_empty() {
        return Err("it holds no certificate in PEM or DER form".into());
    }
    Ok(roots)
}

/// rustls' own verifier, built at the first handshake: plain HTTP never pays for reading the
/// system's roots.
#[derive(Debug)]
struct LazyVerifier {
    provider: Arc<CryptoProvider>,
    extra_roots: RootCertStore,
    verifier: OnceCell<Arc<WebPkiServerVerifier>>,
}

impl LazyVerifier {
    fn build(&self) -> Result<Arc<WebPkiServerVerifier>, rustls::Error> {
        let mut roots = system_roots();
        if !self.extra_roots.is_empty() {
            Arc::make_mut(&mut roots).extend(self.extra_roots.roots.iter().cloned());
        }
        WebPkiServerVerifier::builder_with_provider(roots, self.provider.clone())
            .build()
            .map_err(|_| {
                rustls::Error::General(
                    "the system has no CA certificates; install them or set ssl-ca-file".into(),
                )
            })
    }
}

fn system_roots() -> Arc<RootCertStore> {
    static ROOTS: OnceCell<Arc<RootCertStore>> = OnceCell::new();
    let load = || {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        Arc::new(roots)
    };
    ROOTS.get_or_init(load).clone()
}

impl ServerCertVerifier for LazyVerifier {
    fn verify_server_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        server_name: &ServerName<'_>,
        ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        self.verifier
            .get_or_try_init(|| self.build())?
            .verify_server_cert(end_entity, intermediates, server_name, ocsp_response, now)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        crypto::verify_tls12_signature(message, certificate, signature, algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        crypto::verify_tls13_signature(message, certificate, signature, algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider
            .signature_verification_algorithms
            .supported_schemes()
    }
}
