//! Holds a server's certificate to the authorities in `sslrootcert` alone, as libpq does.
//!
//! sqlx trusts the system's authorities besides, and cannot be told otherwise. So this makes a handshake of its own.

use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{CertificateError, ClientConfig, RootCertStore};
use sqlx::postgres::PgConnectOptions;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use crate::error::cause::BoxError;

/// The protocol's request to switch to TLS: its length, and then its code.
const SSL_REQUEST: [u32; 2] = [8, 80_877_103];

/// Only the issuer is judged here. sqlx checks the name and the dates on each connection.
pub(super) async fn check(host: &PgConnectOptions, authorities: &Path) -> Result<(), BoxError> {
    let connector =
        trusting(authorities).map_err(|error| format!("cannot read sslrootcert: {error}"))?;
    let name = host.get_host().trim_matches(['[', ']']);
    let mut socket = TcpStream::connect((name, host.get_port())).await?;
    socket.write_all(SSL_REQUEST.map(u32::to_be_bytes).as_flattened()).await?;
    if socket.read_u8().await? != b'S' {
        return Err("the server does not offer TLS".into());
    }
    let Err(error) = connector.connect(ServerName::try_from(name.to_owned())?, socket).await else {
        return Ok(());
    };
    match error.get_ref().and_then(|cause| cause.downcast_ref()) {
        Some(rustls::Error::InvalidCertificate(CertificateError::NotValidForNameContext {
            ..
        })) => Ok(()),
        Some(rustls::Error::InvalidCertificate(fault)) => {
            Err(format!("the server's certificate does not pass against sslrootcert: {fault}")
                .into())
        }
        _ => Err(error.into()),
    }
}

#[allow(deprecated, reason = "sqlx already links ring, and aws-lc is slow to build")]
fn trusting(authorities: &Path) -> Result<TlsConnector, BoxError> {
    let mut roots = RootCertStore::empty();
    for certificate in CertificateDer::pem_file_iter(authorities)? {
        roots.add(certificate?)?;
    }
    let config =
        ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots)
            .with_no_client_auth();
    Ok(Arc::new(config).into())
}
