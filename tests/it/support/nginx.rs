//! A stock nginx on loopback, which serves a folder and takes PUT and DELETE.

use std::fs;
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use super::free_port;
use super::process::{Process, output};

pub struct Nginx {
    process: Process,
    dir: TempDir,
    scheme: &'static str,
    pub port: u16,
}

/// A line of the access log.
#[derive(Clone, Debug, serde::Deserialize)]
pub struct Access {
    pub method: String,
    /// With the query.
    pub target: String,
    pub status: u16,
    pub bytes: u64,
    /// The same number for all requests on one connection.
    pub connection: u64,
    pub protocol: String,
    pub transfer_encoding: String,
}

impl Nginx {
    /// Serves an empty folder of its own.
    pub fn start() -> Self {
        Self::with("")
    }

    /// `directives` go into the `server` block.
    pub fn with(directives: &str) -> Self {
        Self::launch(tempfile::tempdir().unwrap(), "http", "", directives)
    }

    /// `servers` makes the end of the `http` block for a port.
    pub fn with_servers(servers: impl FnOnce(u16) -> String) -> Self {
        Self::launch_servers(tempfile::tempdir().unwrap(), "http", servers)
    }

    /// Serves this folder in place of its own.
    pub fn serving(root: &Path) -> Self {
        Self::with(&format!("root {};", root.display()))
    }

    /// Speaks HTTP/2 and HTTP/1.1 over TLS, with a certificate that `ca_file` vouches for.
    pub fn with_tls(directives: &str) -> Self {
        let commands = [
            "-subj /CN=test-ca -keyout ca.key -out ca.pem",
            "-subj /CN=localhost -keyout server.key -out server.pem -CA ca.pem -CAkey ca.key \
             -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1,DNS:localhost",
        ];
        Self::with_certificate(&commands, "server", directives)
    }

    /// The same, with the certificate of `ca_file` itself. `names` are options for `openssl req`.
    pub fn self_signed(names: &str) -> Self {
        Self::with_certificate(&[&format!("{names} -keyout ca.key -out ca.pem")], "ca", "")
    }

    fn with_certificate(commands: &[&str], name: &str, directives: &str) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let request = "req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1";
        for rest in commands {
            let arguments = request.split(' ').chain(rest.split_whitespace());
            output(Command::new("openssl").args(arguments).current_dir(&dir));
        }
        let keys = format!("ssl_certificate {name}.pem; ssl_certificate_key {name}.key;");
        Self::launch(dir, "https", "ssl http2", &format!("{keys} {directives}"))
    }

    fn launch(dir: TempDir, scheme: &'static str, options: &str, directives: &str) -> Self {
        Self::launch_servers(dir, scheme, |port| {
            format!(
                "add_header Access-Control-Allow-Origin * always;
                add_header Access-Control-Expose-Headers Date always;
                server {{ listen 127.0.0.1:{port} {options}; {directives} }}"
            )
        })
    }

    fn launch_servers(
        dir: TempDir,
        scheme: &'static str,
        servers: impl FnOnce(u16) -> String,
    ) -> Self {
        let port = free_port();
        let servers = servers(port);
        // As one process it keeps our user, and nothing is left when it is killed.
        let config = format!(
            r#"daemon off; master_process off; pid nginx.pid; error_log stderr;
            events {{ worker_connections 4096; }}
            http {{
                types {{
                    application/dash+xml mpd; application/vnd.apple.mpegurl m3u8;
                    video/mp4 mp4 m4s; text/vtt vtt; text/javascript js;
                }}
                log_format json escape=json '{{"time":$msec,"agent":"$http_user_agent",'
                    '"method":"$request_method","target":"$request_uri",'
                    '"status":$status,"bytes":$body_bytes_sent,"connection":$connection,'
                    '"protocol":"$server_protocol","transfer_encoding":"$http_transfer_encoding"}}';
                access_log access.log json;
                client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp;
                uwsgi_temp_path tmp; scgi_temp_path tmp;
                client_max_body_size 0; sendfile on;
                dav_methods PUT DELETE; create_full_put_path on;
                root www;
                {servers}
            }}"#
        );
        fs::create_dir(dir.path().join("www")).unwrap();
        let process = spawn(dir.path(), &config, port);
        Self {
            process,
            dir,
            scheme,
            port,
        }
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    /// The folder that it serves.
    pub fn root(&self) -> PathBuf {
        self.dir.path().join("www")
    }

    /// Copies the served files and the access log to `folder`.
    pub fn save_to(&self, folder: &Path) {
        output(
            Command::new("cp")
                .arg("-aT")
                .args([self.dir.path(), folder]),
        );
    }

    pub fn ca_file(&self) -> PathBuf {
        self.dir.path().join("ca.pem")
    }

    /// `path` has no leading slash.
    pub fn url(&self, path: &str) -> String {
        format!("{}://127.0.0.1:{}/{path}", self.scheme, self.port)
    }

    /// nginx logs a request just after it has answered it.
    pub fn log(&self) -> Vec<Access> {
        let log = fs::read_to_string(self.dir.path().join("access.log")).unwrap();
        log.lines()
            .filter_map(|line| serde_json::from_str(line).ok())
            .collect()
    }
}

/// An nginx that relays the RTMP streams of the application `live`. `address` is on loopback.
pub fn rtmp_server(folder: &Path, address: &str) -> Process {
    let config = format!(
        "load_module /usr/lib/nginx/modules/ngx_rtmp_module.so;
        daemon off; master_process off; pid nginx.pid; error_log stderr info; events {{}}
        rtmp {{ access_log off; server {{ listen {address}; application live {{ live on; sync 0; play_restart on; }} }} }}"
    );
    spawn(
        folder,
        &config,
        address.rsplit(':').next().unwrap().parse().unwrap(),
    )
}

fn spawn(folder: &Path, config: &str, port: u16) -> Process {
    fs::write(folder.join("nginx.conf"), config).unwrap();
    // Debian leaves it out of an ordinary user's PATH.
    let installed = Some("/usr/sbin/nginx").filter(|path| Path::new(path).exists());
    let mut command = Command::new(installed.unwrap_or("nginx"));
    command
        .args(["-e", "stderr", "-c", "nginx.conf", "-p"])
        .arg(folder);
    let mut process = Process::spawn(&mut command);
    process.wait_until("nginx listens", |_| {
        TcpStream::connect(("127.0.0.1", port)).is_ok()
    });
    process
}
