//! A remote store, of either kind. Each call is one attempt.

use bytes::Bytes;
use url::Url;

use super::failure::{Failure, FailureKind};
use super::http::HttpStore;
#[cfg(feature = "s3")]
use super::s3::S3Store;
use crate::package::File;
use crate::time::WallTime;
use crate::transport::store::{Feed, StoreConfig, StoreError};

pub enum Remote {
    Http(Box<HttpStore>),
    #[cfg(feature = "s3")]
    S3(Box<S3Store>),
}

impl Remote {
    pub fn http(mpd_url: Url, config: &StoreConfig) -> Result<Self, StoreError> {
        Ok(Self::Http(Box::new(HttpStore::new(mpd_url, config)?)))
    }

    #[cfg(feature = "s3")]
    pub fn s3(bucket: String, prefix: String, config: &StoreConfig) -> Result<Self, StoreError> {
        Ok(Self::S3(Box::new(S3Store::new(bucket, prefix, config)?)))
    }

    #[cfg(not(feature = "s3"))]
    pub fn s3(_: String, _: String, _: &StoreConfig) -> Result<Self, StoreError> {
        let text = "this build has no S3 support; it needs the Cargo feature s3";
        Err(StoreError::Settings(text.into()))
    }

    /// The file's URL without credentials or query, for messages.
    pub fn place(&self, path: &str) -> String {
        match self {
            Self::Http(store) => store.place(path),
            #[cfg(feature = "s3")]
            Self::S3(store) => store.place(path),
        }
    }

    /// Tells this file from every other, also from one of the same name on another S3 server.
    pub fn identity(&self, path: &str) -> String {
        match self {
            Self::Http(store) => store.identity(path),
            #[cfg(feature = "s3")]
            Self::S3(store) => store.identity(path),
        }
    }

    fn review<T>(&self, result: Result<T, Failure>) -> Result<T, Failure> {
        if result
            .as_ref()
            .is_err_and(|it| it.kind == FailureKind::Transient)
        {
            match self {
                Self::Http(store) => store.connections.renew(),
                #[cfg(feature = "s3")]
                Self::S3(store) => store.connections.renew(),
            }
        }
        result
    }

    pub async fn put(
        &self,
        file: &File,
        feed: Feed,
        modified: Option<WallTime>,
    ) -> Result<(), Failure> {
        self.review(match self {
            Self::Http(store) => store.put(file, feed, modified).await,
            #[cfg(feature = "s3")]
            Self::S3(store) => store.put(file, feed).await,
        })
    }

    pub async fn get(&self, path: &str) -> Result<Option<Bytes>, Failure> {
        self.review(match self {
            Self::Http(store) => store.get(path).await,
            #[cfg(feature = "s3")]
            Self::S3(store) => store.get(path).await,
        })
    }

    pub async fn delete(&self, path: &str) -> Result<(), Failure> {
        match self {
            Self::Http(store) => store.delete(path).await,
            #[cfg(feature = "s3")]
            Self::S3(store) => store.delete(path).await,
        }
    }
}
