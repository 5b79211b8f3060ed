//! HTTP and HTTPS.
//!
//! Redirects and cookies are handled here and not by reqwest, which would carry the user's own
//! headers to whatever origin a redirect names.

use std::error::Error;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use futures_util::{StreamExt, stream};
use reqwest::cookie::{CookieStore, Jar};
use reqwest::header::{self, HeaderMap, HeaderName, HeaderValue};
use reqwest::{Response, StatusCode};
use url::Url;

use super::body::{Body, extent, part};
use crate::play::{Cause, Failure, Head, Method, Request, ServerDate, same_origin};
use crate::time::{Nanos, WallTime};
use crate::transport::blocking::Blocking;
use crate::transport::fields;
use crate::transport::sync::lock;
use crate::transport::tls::{self, TlsError};

const MAX_REDIRECTS: usize = 10;

#[derive(Clone, Debug, Default)]
pub struct HttpSettings {
    pub user_agent: String,
    /// The origins that get `extra_headers`, `cookies` and the password. A password within one of
    /// these URLs goes to that origin alone.
    pub trusted: Vec<Url>,
    pub extra_headers: Vec<(String, String)>,
    pub cookies: Vec<String>,
    pub user_id: Option<String>,
    pub user_pw: Option<String>,
    pub proxy: Option<String>,
    pub ssl_ca_file: Option<PathBuf>,
    /// For the head of an answer, and for each piece of its body. Zero waits for ever.
    pub timeout: Nanos,
}

#[derive(Debug, thiserror::Error)]
pub enum SettingsError {
    #[error("{0:?} cannot be sent as an HTTP header: its name or value has a forbidden character")]
    Header(String),
    #[error("the proxy's address is not valid: {0}")]
    Proxy(String),
    #[error(transparent)]
    Tls(#[from] TlsError),
    #[error("the HTTP client cannot be set up: {0}")]
    Client(String),
}

/// What a pool of connections is made from.
struct Connector {
    tls: rustls::ClientConfig,
    user_agent: HeaderValue,
    resolver: Blocking,
    proxy: Option<reqwest::Proxy>,
}

impl Connector {
    fn pool(&self) -> reqwest::Result<Arc<reqwest::Client>> {
        let builder = reqwest::Client::builder()
            .tls_backend_preconfigured(self.tls.clone())
            .user_agent(self.user_agent.clone())
            .dns_resolver(self.resolver.clone())
            .redirect(reqwest::redirect::Policy::none());
        let builder = self
            .proxy
            .iter()
            .cloned()
            .fold(builder, reqwest::ClientBuilder::proxy);
        builder.build().map(Arc::new)
    }
}

pub struct Client {
    connector: Connector,
    pool: Mutex<Arc<reqwest::Client>>,
    trusted: Vec<Url>,
    private_headers: HeaderMap,
    jar: Jar,
    timeout: Nanos,
}

fn header_value(name: &str, value: &str) -> Result<HeaderValue, SettingsError> {
    HeaderValue::from_str(value).map_err(|_| SettingsError::Header(name.to_owned()))
}

fn private_headers(settings: &HttpSettings) -> Result<HeaderMap, SettingsError> {
    let mut pairs = settings.extra_headers.clone();
    if let Some(user) = &settings.user_id {
        let password = settings.user_pw.as_deref().unwrap_or_default();
        let credentials = fields::basic_credentials(user.as_bytes(), password.as_bytes());
        pairs.push(("Authorization".into(), credentials));
    }
    if !settings.cookies.is_empty() {
        pairs.push(("Cookie".into(), settings.cookies.join("; ")));
    }
    let mut headers = HeaderMap::new();
    for (name, value) in pairs {
        let value = header_value(&name, &value)?;
        let key = HeaderName::try_from(&name).ok();
        (key.and_then(|key| headers.try_append(key, value).ok()))
            .ok_or(SettingsError::Header(name))?;
    }
    Ok(headers)
}

impl Client {
    pub fn new(settings: HttpSettings) -> Result<Self, SettingsError> {
        let proxy = settings.proxy.as_ref().map(reqwest::Proxy::all).transpose();
        let connector = Connector {
            tls: tls::client_config(settings.ssl_ca_file.as_deref())?,
            user_agent: header_value("User-Agent", &settings.user_agent)?,
            resolver: Blocking::default(),
            proxy: proxy.map_err(|error| SettingsError::Proxy(explain(error)))?,
        };
        let pool = connector
            .pool()
            .map_err(|error| SettingsError::Client(explain(error)))?;
        Ok(Self {
            connector,
            pool: Mutex::new(pool),
            private_headers: private_headers(&settings)?,
            trusted: settings.trusted,
            jar: Jar::default(),
            timeout: settings.timeout,
        })
    }

    pub async fn open(self: Arc<Self>, request: Request) -> Result<(Head, Body), Failure> {
        let mut url = request.url.clone();
        for _ in 0..=MAX_REDIRECTS {
            let pool = lock(&self.pool).clone();
            let response = self.send(&pool, &request, &url).await?;
            let target = text(response.headers(), header::LOCATION)
                .filter(|_| response.status().is_redirection());
            let Some(target) = target else {
                return self.accept(pool, &request, url, response);
            };
            url = (url.join(target).ok())
                .filter(|url| matches!(url.scheme(), "http" | "https"))
                .ok_or_else(|| {
                    Cause::Refused("it redirects to something other than HTTP".into())
                })?;
        }
        Err(Cause::Refused(format!("it redirects more than {MAX_REDIRECTS} times")).into())
    }

    async fn send(
        &self,
        pool: &Arc<reqwest::Client>,
        request: &Request,
        url: &Url,
    ) -> Result<Response, Failure> {
        let trusted = self.trusted.iter().find(|origin| same_origin(origin, url));
        let mut headers = trusted.map_or_else(HeaderMap::new, |_| self.private_headers.clone());
        let mut target = url.clone();
        if let Some(origin) =
            trusted.filter(|_| url.username().is_empty() && url.password().is_none())
        {
            // These fail only for a URL without a host, which is no HTTP URL.
            let _ = target.set_username(origin.username());
            let _ = target.set_password(origin.password());
        }
        let stored = self.jar.cookies(url);
        let cookies = headers.get_all(header::COOKIE).iter().chain(&stored);
        let cookies: Vec<_> = cookies
            .map(|value| String::from_utf8_lossy(value.as_bytes()))
            .collect();
        let cookies = (!cookies.is_empty()).then(|| cookies.join("; "));
        let range = request.range.map(|range| format!("bytes={range}"));
        // Servers answer a range of what they compress with the whole file, or count in gzip's bytes.
        let encoding = request.range.map(|_| "identity".to_owned());
        let since = request.modified_since.map(fields::date);
        let cache_control = request.no_cache.then(|| "no-cache".to_owned());
        for (name, value) in [
            (header::COOKIE, cookies),
            (header::RANGE, range),
            (header::ACCEPT_ENCODING, encoding),
            (header::IF_NONE_MATCH, request.etag.clone()),
            (header::IF_MODIFIED_SINCE, since),
            (header::CACHE_CONTROL, cache_control),
        ] {
            if let Some(value) = value.and_then(|value| HeaderValue::try_from(value).ok()) {
                headers.insert(name, value);
            }
        }
        let method = match request.method {
            Method::Get => reqwest::Method::GET,
            Method::Head => reqwest::Method::HEAD,
            Method::Post => reqwest::Method::POST,
        };
        let mut outgoing = pool.request(method, target).headers(headers);
        if let Some(json) = request.body.clone() {
            outgoing = (outgoing.header(header::CONTENT_TYPE, "application/json")).body(json);
        }
        let response = self.in_time(pool, outgoing.send()).await?;
        let mut new_cookies = response.headers().get_all(header::SET_COOKIE).iter();
        self.jar.set_cookies(&mut new_cookies, url);
        Ok(response)
    }

    fn accept(
        self: Arc<Self>,
        pool: Arc<reqwest::Client>,
        request: &Request,
        url: Url,
        response: Response,
    ) -> Result<(Head, Body), Failure> {
        let (status, headers) = (response.status(), response.headers());
        let date = time(headers, header::DATE)
            .map(|date| ServerDate::http(date, seconds(headers, header::AGE)));
        let conditional = request.etag.is_some() || request.modified_since.is_some();
        let not_modified = conditional && status == StatusCode::NOT_MODIFIED;
        if !status.is_success() && !not_modified {
            let until = time(headers, header::RETRY_AFTER)
                .zip(date)
                .map(|(until, date)| until - date.time);
            return Err(Failure {
                cause: Cause::Status(status.as_u16()),
                date,
                retry_after: seconds(headers, header::RETRY_AFTER).or(until),
            });
        }
        // A server may ignore `Range`, or begin earlier than it was asked to.
        let (first, most) = extent(request);
        let begins = match status {
            StatusCode::PARTIAL_CONTENT => range_start(headers).unwrap_or(first),
            _ => 0,
        };
        let skip = (first.checked_sub(begins)).ok_or_else(|| {
            Cause::Refused(format!(
                "byte {first} was asked for, but the answer begins at {begins}"
            ))
        })?;
        let length = response.content_length();
        let head = Head {
            not_modified,
            redirected_to: (url != request.url).then_some(url),
            date,
            last_modified: time(headers, header::LAST_MODIFIED),
            etag: text(headers, header::ETAG).map(str::to_owned),
            length: length.map(|length| length.saturating_sub(skip).min(most)),
        };
        let body = stream::try_unfold(
            (self, pool, response),
            |(client, pool, mut response)| async move {
                let piece = client.in_time(&pool, response.chunk()).await?;
                Ok(piece.map(|piece| (piece, (client, pool, response))))
            },
        );
        // An exact answer is read to its end, so that the connection can be used again.
        let is_exact =
            skip == 0 && (most == u64::MAX || length.is_some_and(|length| length <= most));
        match is_exact {
            true => Ok((head, body.boxed())),
            false => Ok((head, part(body, skip, most))),
        }
    }

    /// One step of a request that went through `pool`.
    async fn in_time<T>(
        &self,
        pool: &Arc<reqwest::Client>,
        step: impl Future<Output = reqwest::Result<T>>,
    ) -> Result<T, Failure> {
        let timeout = self.timeout;
        let result = match timeout {
            Nanos::ZERO => step.await,
            _ => (tokio::time::timeout(timeout.to_std(), step).await).map_err(|_| {
                self.leave(pool);
                Cause::Network(format!("timed out: the server sent nothing for {timeout}"))
            })?,
        };
        result.map_err(|error| Cause::Network(explain(error)).into())
    }

    /// Has later requests use new connections. With HTTP/2, a request that is given up leaves its
    /// connection in the pool, even if that is dead.
    fn leave(&self, pool: &Arc<reqwest::Client>) {
        let mut current = lock(&self.pool);
        if Arc::ptr_eq(&current, pool)
            && let Ok(new) = self.connector.pool()
        {
            *current = new;
        }
    }
}

/// The whole chain of causes, since reqwest's own message is only "error sending request".
fn explain(error: reqwest::Error) -> String {
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &dyn Error), |&error| error.source());
    let mut texts: Vec<_> = causes.map(ToString::to_string).collect();
    texts.dedup();
    texts.join(": ")
}

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok().map(str::trim)
}

fn time(headers: &HeaderMap, name: HeaderName) -> Option<WallTime> {
    fields::parse_date(text(headers, name)?)
}

fn seconds(headers: &HeaderMap, name: HeaderName) -> Option<Nanos> {
    let seconds: u32 = text(headers, name)?.parse().ok()?;
    Some(Nanos::from_secs(seconds.into()))
}

fn range_start(headers: &HeaderMap) -> Option<u64> {
    let range = text(headers, header::CONTENT_RANGE)?.strip_prefix("bytes")?;
    range.split_once('-')?.0.trim().parse().ok()
}
