//! Stores files in an S3 bucket.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hyper::StatusCode;
use hyper::header::{CACHE_CONTROL, CONTENT_TYPE, HeaderMap};
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpRequest, HttpResponse, HttpService,
};
use object_store::path::Path;
use object_store::{
    Attribute, Attributes, ClientOptions, ObjectStore, ObjectStoreExt, PutPayload, RetryConfig,
};
use url::Url;

use super::client::{self, Connections, within};
use super::failure::{Failure, FailureKind};
use crate::package::File;
use crate::transport::store::{CachePolicy, Feed, StoreConfig, StoreError, byte_count};

/// object_store does not show an upload's progress, so the timeout grows with the size.
const SLOWEST_BYTES_PER_SECOND: u64 = 128 << 10;

pub struct S3Store {
    pub connections: Arc<Connections>,
    /// It sends all extra headers, while `store` leaves out those that describe an object.
    writer: AmazonS3,
    store: AmazonS3,
    extra_headers: HeaderMap,
    endpoint: String,
    bucket: String,
    prefix: String,
    cache_policy: CachePolicy,
    timeout: Duration,
}

impl S3Store {
    pub fn new(bucket: String, prefix: String, config: &StoreConfig) -> Result<Self, StoreError> {
        let refuse = |cause| StoreError::Settings(format!("cannot use s3://{bucket}: {cause}"));
        let builder = configure(from_environment(config), config).map_err(refuse)?;
        let endpoint = endpoint(&builder).unwrap_or_default();
        let (extra_headers, connections) = (
            client::extra_headers(config)?,
            Arc::new(Connections::new(config)?),
        );
        let builder = builder
            .with_bucket_name(&bucket)
            .with_http_connector(Connector(connections.clone()))
            // Not every server has the bulk form, and it gains nothing for one file.
            .with_disable_bulk_delete(true)
            // The uploader repeats requests itself, and counts and reports them.
            .with_retry(RetryConfig {
                max_retries: 0,
                ..RetryConfig::default()
            });
        let build = |builder: AmazonS3Builder, headers| {
            let options = ClientOptions::new().with_default_headers(headers);
            let built = builder.with_client_options(options).build();
            built.map_err(|error| refuse(error.to_string()))
        };
        let writer = build(builder.clone(), extra_headers.clone())?;
        let general = extra_headers
            .iter()
            .filter(|it| !describes_object(it.0.as_str()));
        let general = general.map(|(name, value)| (name.clone(), value.clone()));
        let store = build(
            builder.with_credentials(writer.credentials().clone()),
            general.collect(),
        )?;
        Ok(Self {
            connections,
            writer,
            store,
            extra_headers,
            endpoint,
            bucket,
            prefix,
            cache_policy: CachePolicy::new(config.time_shift_depth),
            timeout: client::timeout(config),
        })
    }

    pub fn place(&self, path: &str) -> String {
        format!("s3://{}/{}{path}", self.bucket, self.prefix)
    }

    pub fn identity(&self, path: &str) -> String {
        format!("{} {}", self.endpoint, self.place(path))
    }

    /// S3 shows no object before it is complete, so a chunked segment is sent whole.
    pub async fn put(&self, file: &File, mut feed: Feed) -> Result<(), Failure> {
        let Some(pieces) = feed.completed().await else {
            return Ok(());
        };
        let allowance = Duration::from_secs(byte_count(&pieces) / SLOWEST_BYTES_PER_SECOND);
        let cache_control = self.cache_policy.cache_control(file.kind);
        let cache_control = cache_control.to_str().unwrap_or_default().to_owned();
        let own = [
            (
                CONTENT_TYPE,
                Attribute::ContentType,
                file.kind.media_type().to_owned(),
            ),
            (CACHE_CONTROL, Attribute::CacheControl, cache_control),
        ];
        let own = own
            .into_iter()
            .filter(|it| !self.extra_headers.contains_key(&it.0));
        let attributes = Attributes::from_iter(own.map(|it| (it.1, it.2)));
        let key = self.key(&file.path)?;
        let put = self
            .writer
            .put_opts(&key, PutPayload::from_iter(pieces), attributes.into());
        let result = within(self.timeout + allowance, put).await?;
        result.map(drop).map_err(|error| describe(&error))
    }

    pub async fn get(&self, path: &str) -> Result<Option<Bytes>, Failure> {
        match within(self.timeout, self.store.get(&self.key(path)?)).await? {
            Ok(object) => client::read_body(object.into_stream(), self.timeout)
                .await
                .map(Some),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(describe(&error)),
        }
    }

    pub async fn delete(&self, path: &str) -> Result<(), Failure> {
        match within(self.timeout, self.store.delete(&self.key(path)?)).await? {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => Ok(()),
            Err(error) => Err(describe(&error)),
        }
    }

    /// `Path::from` would percent-encode the key itself, and players would not find it.
    fn key(&self, path: &str) -> Result<Path, Failure> {
        Path::parse(format!("{}{path}", self.prefix))
            .map_err(|error| Failure::new(FailureKind::Permanent, error.to_string()))
    }
}

/// Whether a header belongs to PutObject alone. AWS answers 400 to a GetObject with some of them.
fn describes_object(name: &str) -> bool {
    const FOR_ALL: [&str; 4] = [
        "x-amz-server-side-encryption-customer-",
        "x-amz-request-payer",
        "x-amz-expected-bucket-owner",
        "x-amz-security-token",
    ];
    const FOR_OBJECTS: [&str; 4] = ["x-amz-", "content-", "cache-control", "expires"];
    let is_among = |starts: [&str; 4]| starts.iter().any(|it| name.starts_with(it));
    is_among(FOR_OBJECTS) && !is_among(FOR_ALL)
}

/// Lays the properties over the environment's settings, and checks the result.
fn configure(
    mut builder: AmazonS3Builder,
    config: &StoreConfig,
) -> Result<AmazonS3Builder, String> {
    for (key, value) in [
        (Key::AccessKeyId, &config.user_id),
        (Key::SecretAccessKey, &config.user_pw),
        (Key::S3Endpoint, &config.s3_endpoint),
        (Key::Region, &config.s3_region),
    ] {
        if let Some(value) = value
            .as_deref()
            .map(str::trim)
            .filter(|text| !text.is_empty())
        {
            builder = builder.with_config(key, value);
        }
    }

    let get = |key| builder.get_config_value(&key);
    let has = |key| get(key).is_some();
    // With none of these, object_store would turn to the instance metadata address unasked.
    let has_credentials = has(Key::AccessKeyId)
        || has(Key::SecretAccessKey)
        || (has(Key::WebIdentityTokenFile) && has(Key::RoleArn))
        || has(Key::ContainerCredentialsRelativeUri)
        || (has(Key::ContainerCredentialsFullUri) && has(Key::ContainerAuthorizationTokenFile))
        || has(Key::MetadataEndpoint);
    if !has_credentials {
        return Err(
            "there are no credentials; set user-id and user-pw, or AWS_ACCESS_KEY_ID and \
                    AWS_SECRET_ACCESS_KEY, or AWS_METADATA_ENDPOINT for an instance's role"
                .into(),
        );
    }

    // object_store panics on what does not fit into a URL or a header.
    let is_token = |text: String| text.bytes().all(|byte| byte.is_ascii_graphic());
    if !get(Key::AccessKeyId).is_none_or(is_token) || !get(Key::Token).is_none_or(is_token) {
        return Err("the access key's id or the session token has invalid characters".into());
    }
    let in_region = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_');
    if let Some(region) = get(Key::Region).filter(|region| !region.chars().all(in_region)) {
        return Err(format!("{region:?} is not the name of a region"));
    }
    let Some(endpoint) = endpoint(&builder) else {
        return Ok(builder);
    };
    let url = Url::parse(&endpoint).ok().filter(|url| {
        matches!(url.scheme(), "http" | "https")
            && url.authority() == &url[url::Position::BeforeHost..url::Position::AfterPort]
            && url[url::Position::AfterPath..].is_empty()
            && url.as_str().parse::<hyper::Uri>().is_ok()
    });
    let url =
        url.ok_or("the endpoint must be an http or https URL without credentials or query")?;
    Ok(builder.with_config(Key::S3Endpoint, url.as_str().trim_end_matches('/')))
}

/// The `AWS_*` variables. An empty one counts as unset.
fn from_environment(config: &StoreConfig) -> AmazonS3Builder {
    let has_own_key = config.user_id.as_ref().is_some_and(|id| !id.is_empty());
    let settings = std::env::vars_os().filter_map(|(name, value)| {
        let name = name.to_str().filter(|name| name.starts_with("AWS_"))?;
        let key: Key = name.to_ascii_lowercase().parse().ok()?;
        let value = value
            .to_str()
            .map(str::trim)
            .filter(|value| !value.is_empty())?;
        // The environment's session token belongs to the environment's key.
        (!(has_own_key && key == Key::Token)).then(|| (key, value.to_owned()))
    });
    settings.fold(AmazonS3Builder::new(), |builder, (key, value)| {
        builder.with_config(key, value)
    })
}

fn endpoint(builder: &AmazonS3Builder) -> Option<String> {
    [Key::S3Endpoint, Key::Endpoint]
        .iter()
        .find_map(|key| builder.get_config_value(key))
}

/// An S3 error document may quote the key's id and the signature, so only its code is kept.
fn describe(error: &object_store::Error) -> Failure {
    let mut causes = std::iter::successors(Some(error as &dyn Error), |error| (*error).source());
    if causes.any(|cause| cause.is::<HttpError>()) {
        return Failure::transport(error);
    }
    // object_store gives the status only as text.
    let text = error.to_string();
    let after = |mark: &str| text.split_once(mark).map(|(_, rest)| rest);
    let status = after("status code: ").and_then(|rest| rest.get(..3)?.parse::<StatusCode>().ok());
    let code = after("<Code>").and_then(|rest| Some(rest.split_once('<')?.0));
    let mut failure = match status {
        Some(status) => Failure::status(status),
        None if text.contains("redirect") => {
            let cause = "the server answered with a redirect; check s3-region";
            Failure::new(FailureKind::Permanent, cause)
        }
        None => Failure::transport(error),
    };
    if let Some(code) = code.filter(|code| code.len() <= 64) {
        failure.cause = format!("{} ({code})", failure.cause);
        if code == "RequestTimeout" {
            failure.kind = FailureKind::Transient;
        }
    }
    failure
}

/// object_store's own client would need a process-wide TLS provider.
#[derive(Clone, Debug)]
struct Connector(Arc<Connections>);

impl HttpConnector for Connector {
    fn connect(&self, _options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

#[async_trait::async_trait]
impl HttpService for Connector {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        self.0.client().call(request).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn config(endpoint: &str, region: &str) -> StoreConfig {
        StoreConfig {
            user_id: Some("id".into()),
            user_pw: Some("secret".into()),
            s3_endpoint: Some(endpoint.into()),
            s3_region: Some(region.into()),
            ..StoreConfig::default()
        }
    }

    #[test]
    fn without_credentials_no_client_is_built_that_could_ask_a_metadata_address() {
        let half_a_role = AmazonS3Builder::new().with_config(Key::RoleArn, "arn");
        for builder in [AmazonS3Builder::new(), half_a_role] {
            let error = configure(builder, &StoreConfig::default()).err().unwrap();
            assert!(error.contains("no credentials"), "{error}");
        }
    }

    #[test]
    fn settings_that_fit_no_url_are_refused_without_being_quoted() {
        for (endpoint, region, cause) in [
            ("127.0.0.1:9000", "eu-1", "endpoint"),
            ("http://id:secret@127.0.0.1", "eu-1", "endpoint"),
            ("http://127.0.0.1/?secret", "eu-1", "endpoint"),
            ("http://127.0.0.1", "eu 1", "region"),
        ] {
            let error = configure(AmazonS3Builder::new(), &config(endpoint, region))
                .err()
                .unwrap();
            assert!(
                error.contains(cause) && !error.contains("secret"),
                "{error}"
            );
        }
    }
}
