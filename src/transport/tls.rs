//! TLS settings for our HTTP clients, and what the origin shares of them. Nothing here touches
//! rustls' process-wide provider, which belongs to the application.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use once_cell::sync::OnceCell;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::crypto::{self, CryptoProvider};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
};

/// Twenty times the size of a distribution's whole bundle.
const MAX_FILE_BYTES: u64 = 4 << 20;

#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error("cannot use the CA file {}: {cause}", path.display())]
    CaFile { path: PathBuf, cause: String },
    #[error("cannot set up TLS: {0}")]
    Setup(#[from] rustls::Error),
}

pub(super) fn provider() -> Arc<CryptoProvider> {
    // Deprecated for its lack of post-quantum key exchange. The alternative, aws-lc, is a large
    // C library that would be linked into every process that loads the plugin.
    #[allow(deprecated)]
    Arc::new(crypto::ring::default_provider())
}

pub(super) fn protocols() -> Vec<Vec<u8>> {
    vec![b"h2".to_vec(), b"http/1.1".to_vec()]
}

/// The content of a file with certificates or a key.
pub(super) fn read_file(path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| error.to_string())?;
    match bytes.len() as u64 {
        ..=MAX_FILE_BYTES => Ok(bytes),
        _ => Err(format!("it is larger than {MAX_FILE_BYTES} bytes")),
    }
}

/// Undoes what editors do to PEM. It is ASCII, so that covers a byte order mark and UTF-16 alike.
pub(super) fn plain_pem(saved: &[u8]) -> Vec<u8> {
    let ascii = Vec::from_iter(saved.iter().copied().filter(|it| it.is_ascii() && *it != 0));
    let lines = ascii.split(|byte| matches!(byte, b'\n' | b'\r'));
    Vec::from_iter(lines.map(<[u8]>::trim_ascii)).join(&b'\n')
}

/// Trusts the system's roots and those in `ca_file`, and offers HTTP/2 and HTTP/1.1.
/// The result is for `reqwest::ClientBuilder::tls_backend_preconfigured`.
pub fn client_config(ca_file: Option<&Path>) -> Result<ClientConfig, TlsError> {
    let provider = provider();
    let ca_file = match ca_file {
        Some(path) => CaFile::read(path).map_err(|cause| TlsError::CaFile {
            path: path.to_owned(),
            cause,
        })?,
        None => CaFile::new(),
    };
    let verifier = LazyVerifier {
        provider: provider.clone(),
        ca_file,
        verifier: OnceCell::new(),
    };
    let mut config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth();
    config.alpn_protocols = protocols();
    Ok(config)
}

/// The certificates that the user trusts.
#[derive(Debug)]
struct CaFile {
    roots: RootCertStore,
    /// In the order of `roots`.
    certificates: Vec<CertificateDer<'static>>,
}

impl CaFile {
    fn new() -> Self {
        Self {
            roots: RootCertStore::empty(),
            certificates: Vec::new(),
        }
    }

    fn add(&mut self, certificate: CertificateDer<'static>) -> Result<(), rustls::Error> {
        self.roots.add(certificate.clone())?;
        self.certificates.push(certificate);
        Ok(())
    }

    /// Takes PEM as editors save it, or one certificate in DER.
    fn read(path: &Path) -> Result<Self, String> {
        let (bytes, mut file) = (read_file(path)?, Self::new());
        if file.add(bytes.clone().into()).is_ok() {
            return Ok(file);
        }
        for (number, certificate) in (1..).zip(CertificateDer::pem_slice_iter(&plain_pem(&bytes))) {
            let certificate =
                certificate.map_err(|error| format!("certificate {number}: {error}"))?;
            file.add(certificate)
                .map_err(|error| format!("certificate {number}: {error}"))?;
        }
        if file.roots.is_empty() {
            return Err("it holds no certificate in PEM or DER form".into());
        }
        Ok(file)
    }

    /// A second opinion on a server's certificate that webpki has refused with `error`.
    ///
    /// `openssl req -x509` marks its certificate as an authority, which webpki does not take for a
    /// server. If the file holds that very certificate, only its dates and its name matter.
    fn vouch(
        &self,
        certificate: &CertificateDer,
        name: &ServerName,
        error: rustls::Error,
    ) -> Result<(), rustls::Error> {
        use CertificateError::{NotValidForNameContext, Other};
        use rustls::Error::InvalidCertificate;
        let mut own = self.certificates.iter().zip(&self.roots.roots);
        // webpki looks at the dates first, and those faults have names of their own.
        let (Some((_, root)), InvalidCertificate(Other(_) | NotValidForNameContext { .. })) =
            (own.find(|it| it.0 == certificate), &error)
        else {
            return Err(error);
        };
        match verify_server_name(&ParsedCertificate::try_from(certificate)?, name) {
            Err(InvalidCertificate(NotValidForNameContext { presented, .. }))
                if presented.is_empty() && has_common_name(&root.subject, &name.to_str()) =>
            {
                Ok(())
            }
            verdict => verdict,
        }
    }
}

/// Whether a subject, in DER, has this common name. It stands in where there is no `subjectAltName`.
fn has_common_name(subject: &[u8], name: &str) -> bool {
    const COMMON_NAME: [u8; 5] = [6, 3, 0x55, 4, 3];
    subject
        .windows(COMMON_NAME.len() + 2 + name.len())
        .any(|field| {
            matches!(field.strip_prefix(&COMMON_NAME), Some([_string_type, length, text @ ..])
            if usize::from(*length) == name.len() && text.eq_ignore_ascii_case(name.as_bytes()))
        })
}

/// rustls' own verifier, built at the first handshake: plain HTTP never pays for reading the
/// system's roots.
#[derive(Debug)]
struct LazyVerifier {
    provider: Arc<CryptoProvider>,
    ca_file: CaFile,
    verifier: OnceCell<Arc<WebPkiServerVerifier>>,
}

impl LazyVerifier {
    fn build(&self) -> Result<Arc<WebPkiServerVerifier>, rustls::Error> {
        let mut roots = system_roots();
        if !self.ca_file.roots.is_empty() {
            Arc::make_mut(&mut roots).extend(self.ca_file.roots.roots.iter().cloned());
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
            .or_else(|error| {
                self.ca_file.vouch(end_entity, server_name, error)?;
                Ok(ServerCertVerified::assertion())
            })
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
