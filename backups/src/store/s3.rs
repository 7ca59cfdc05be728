//! A store in an S3 bucket. Every write is conditional, so nothing is ever overwritten.
//!
//! Credentials come from the environment and nowhere else: without them it fails, and asks no metadata service.

use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use keel_storage::io::Io;
use keel_storage::{Error, Result};
use object_store::aws::{AmazonS3, AmazonS3Builder, S3CopyIfNotExists};
use object_store::path::Path;
use object_store::{
    BackoffConfig, Certificate, ClientOptions, GetOptions, GetRange, ObjectStore, ObjectStoreExt, PutMode,
    PutPayload, RetryConfig,
};
use tokio::runtime::Runtime;

use super::lease::{Lease, LeaseStore};
use super::{Entry, JobLock, MOST_OBJECT_BYTES, Store, draft_name};

/// A larger object goes up in pieces of this size, so that a failed request repeats only its piece.
const PIECE_BYTES: usize = 6 << 20;
const RETRIES: usize = 4;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const RETRY_PAUSE: Duration = Duration::from_millis(100);
/// For an answer or its next bytes, and for all retries of a request together.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(60);
/// Long enough for the largest object on a slow link.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(30 * 60);
/// Enough of an object to hold its random salt.
const SIGNATURE_BYTES: usize = 64;

#[derive(Clone)]
pub(crate) struct Bucket {
    io: Arc<dyn Io>,
    client: AmazonS3,
    runtime: Arc<Runtime>,
    prefix: Path,
    url: String,
}

fn variable(names: &[&str]) -> Option<String> {
    names.iter().find_map(|name| std::env::var(name).ok().filter(|value| !value.is_empty()))
}

impl Bucket {
    pub fn open(io: Arc<dyn Io>, url: &str) -> Result<Bucket> {
        let unusable = |why: &dyn std::fmt::Display| {
            Error::refused(
                format!("{url} cannot be used: {why}"),
                "write it as s3://bucket/prefix, and check the AWS_* variables",
            )
        };
        let place = url.trim_start_matches("s3://");
        let (bucket, prefix) = place.split_once('/').unwrap_or((place, ""));
        if bucket.is_empty()
            || !bucket.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
        {
            return Err(unusable(&"that is not a bucket's name"));
        }
        let prefix = Path::parse(prefix).map_err(|error| unusable(&error))?;
        let (Some(key), Some(secret)) =
            (variable(&["AWS_ACCESS_KEY_ID"]), variable(&["AWS_SECRET_ACCESS_KEY"]))
        else {
            return Err(Error::refused(
                format!("there are no credentials for {url}"),
                "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, for the server too",
            ));
        };
        let (token, endpoint) = (
            variable(&["AWS_SESSION_TOKEN"]),
            variable(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"]),
        );
        let region =
            variable(&["AWS_REGION", "AWS_DEFAULT_REGION"]).unwrap_or_else(|| "us-east-1".to_owned());
        // The client panics on text that cannot go into a request.
        if [&key, &region]
            .into_iter()
            .chain(&token)
            .any(|text| !text.bytes().all(|byte| byte.is_ascii_graphic()))
            || !region.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        {
            return Err(unusable(&"its key id, token or region has a space or a special character"));
        }
        let is_web_address = |text: &String| {
            let parsed =
                reqwest::Url::parse(text).is_ok_and(|parsed| ["http", "https"].contains(&parsed.scheme()));
            parsed && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b":/.-_[]~".contains(&byte))
        };
        if !endpoint.iter().all(is_web_address) {
            return Err(unusable(&"AWS_ENDPOINT_URL is not an http:// or https:// address"));
        }
        let options =
            client_options(&*io, endpoint.as_ref().is_some_and(|endpoint| endpoint.starts_with("http://")))?;
        let retry = RetryConfig {
            backoff: BackoffConfig::default(),
            max_retries: RETRIES,
            retry_timeout: SILENCE_TIMEOUT,
        };
        let mut builder = AmazonS3Builder::new()
            .with_bucket_name(bucket)
            .with_region(region)
            .with_access_key_id(key)
            .with_secret_access_key(secret)
            .with_client_options(options)
            .with_retry(retry)
            .with_copy_if_not_exists(S3CopyIfNotExists::Multipart);
        if let Some(token) = token {
            builder = builder.with_token(token);
        }
        if let Some(endpoint) = endpoint {
            builder = builder.with_endpoint(endpoint.trim_end_matches('/'));
        }
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .map_err(|error| unusable(&error))?;
        let client = builder.build().map_err(|error| unusable(&error))?;
        Ok(Bucket {
            io,
            client,
            runtime: Arc::new(runtime),
            prefix,
            url: url.trim_end_matches('/').to_owned(),
        })
    }

    fn path(&self, name: &str) -> Path {
        name.split('/').filter(|part| !part.is_empty()).fold(self.prefix.clone(), Path::join)
    }

    fn run<T>(
        &self,
        action: &str,
        name: &str,
        request: impl Future<Output = object_store::Result<T>>,
    ) -> Result<T> {
        self.runtime
            .block_on(request)
            .map_err(|error| Error::Io(format!("could not {action} {}/{name}: {error}", self.url)))
    }

    /// A multipart upload cannot be made conditional through the client, but a copy can.
    async fn create_large(&self, draft: &Path, path: &Path, bytes: &[u8]) -> object_store::Result<()> {
        let mut upload = self.client.put_multipart(draft).await?;
        let sent = async {
            for piece in bytes.chunks(PIECE_BYTES) {
                upload.put_part(piece.to_vec().into()).await?;
            }
            upload.complete().await
        };
        if let Err(error) = sent.await {
            // If the store is out of reach, the pieces are left to the bucket's lifecycle rule.
            upload.abort().await.ok();
            return Err(error);
        }
        let copied = self.client.copy_if_not_exists(draft, path).await;
        copied.and(self.client.delete(draft).await)
    }
}

fn client_options(io: &dyn Io, is_plain: bool) -> Result<ClientOptions> {
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but builds with only a C compiler")]
    let provider = rustls::crypto::ring::default_provider();
    // It fails only if this process has chosen its provider already.
    provider.install_default().ok();
    let options = ClientOptions::new()
        .with_connect_timeout(CONNECT_TIMEOUT)
        .with_timeout(REQUEST_TIMEOUT)
        .with_read_timeout(SILENCE_TIMEOUT);
    let options = options.with_allow_http(is_plain).with_no_system_certificates(is_plain);
    let Some(bundle) = variable(&["AWS_CA_BUNDLE"]).filter(|_| !is_plain) else { return Ok(options) };
    let text = io.read_file(bundle.as_ref()).map_err(|error| Error::io("read", bundle.as_ref(), &error))?;
    let roots = Certificate::from_pem_bundle(&text)
        .map_err(|error| Error::Io(format!("could not read {bundle}: {error}")))?;
    Ok(roots
        .into_iter()
        .fold(options.with_no_system_certificates(true), ClientOptions::with_root_certificate))
}

impl Store for Bucket {
    fn read_start(&self, name: &str, limit: u64) -> Result<Option<Vec<u8>>> {
        let range = (limit < MOST_OBJECT_BYTES).then_some(GetRange::Bounded(0..limit));
        self.run("read", name, async {
            match self.client.get_opts(&self.path(name), GetOptions { range, ..GetOptions::default() }).await
            {
                // Its first bytes would be as little use as none.
                Ok(found) if found.range.end > MOST_OBJECT_BYTES => Ok(Some(Vec::new())),
                Ok(found) => Ok(Some(found.bytes().await?.into())),
                // A missing bucket is an outage, not an empty repository.
                Err(error @ object_store::Error::NotFound { .. })
                    if !error.to_string().contains("NoSuchBucket") =>
                {
                    Ok(None)
                }
                // An empty object has no range to give.
                Err(error) if error.to_string().contains("InvalidRange") => Ok(Some(Vec::new())),
                Err(error) => Err(error),
            }
        })
    }

    fn create(&self, name: &str, bytes: Vec<u8>) -> Result<bool> {
        let (path, signature) = (self.path(name), bytes[..bytes.len().min(SIGNATURE_BYTES)].to_vec());
        let (payload, mut attempts) = (PutPayload::from(bytes), 0);
        // The client repeats no conditional write, and reports a 409 from a write that is merely under way
        // as an object that exists. So after any failure, only the object tells what happened.
        loop {
            let written = self.run("write", name, async {
                match payload.iter().next().filter(|bytes| bytes.len() > PIECE_BYTES) {
                    Some(bytes) => {
                        self.create_large(&self.path(&draft_name(&*self.io, name)), &path, bytes).await
                    }
                    None => {
                        self.client.put_opts(&path, payload.clone(), PutMode::Create.into()).await.map(drop)
                    }
                }
            });
            let Err(error) = written else { return Ok(true) };
            attempts += 1;
            match self.read_start(name, SIGNATURE_BYTES as u64) {
                Ok(Some(found)) => return Ok(!signature.is_empty() && found == signature),
                Ok(None) if attempts <= RETRIES => self.io.sleep(RETRY_PAUSE * attempts as u32),
                _ => return Err(error),
            }
        }
    }

    fn list(&self, folder: &str) -> Result<Vec<Entry>> {
        let found = self.run("list", folder, self.client.list_with_delimiter(Some(&self.path(folder))))?;
        let objects = found.objects.iter().map(|object| (&object.location, object.size));
        let all = objects.chain(found.common_prefixes.iter().map(|folder| (folder, 0)));
        // Some tools mark a folder with an empty object of its name.
        let inside = all.filter(|(path, _)| **path != self.path(folder));
        let mut entries: Vec<Entry> = inside
            .filter_map(|(path, bytes)| Some(Entry { name: path.filename()?.to_owned(), bytes }))
            .collect();
        entries.sort_by(|one, other| one.name.cmp(&other.name));
        entries.dedup_by(|one, other| one.name == other.name);
        Ok(entries)
    }

    fn remove(&self, names: &[String]) -> Result<()> {
        let Some(first) = names.first() else { return Ok(()) };
        let paths: Vec<_> = names.iter().map(|name| Ok(self.path(name))).collect();
        self.run(
            "remove",
            first,
            self.client.delete_stream(stream::iter(paths).boxed()).try_for_each(async |_| Ok(())),
        )
    }

    fn try_lock(&self) -> Result<Option<Box<dyn JobLock>>> {
        Ok(Lease::take(Arc::new(self.clone()), self.io.clone())?
            .map(|lease| Box::new(lease) as Box<dyn JobLock>))
    }
}

impl LeaseStore for Bucket {
    fn age(&self, name: &str) -> Result<Duration> {
        let probe = draft_name(&*self.io, name);
        self.create(&probe, Vec::new())?;
        let written_at = |name: &str| match self.runtime.block_on(self.client.head(&self.path(name))) {
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            found => self.run("read", name, async { found }).map(|found| Some(found.last_modified)),
        };
        let (then, now) = (written_at(name)?, written_at(&probe)?);
        self.remove(&[probe])?;
        Ok(then.zip(now).and_then(|(then, now)| (now - then).to_std().ok()).unwrap_or_default())
    }
}
