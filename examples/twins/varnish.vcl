# Varnish in front of two sinks under epoch lock, with or without low latency. docs/redundancy.md
# explains it. The twins listen on ports 8081 and 8082.
vcl 4.1;

# This asks only whether a twin answers. One that /health calls unwell still has earlier segments.
probe answers {
    .url = "/time";
    .interval = 0.5s;
    .timeout = 1s;
    .window = 2;
    .threshold = 1;
    .initial = 1;
}

backend one { .host = "127.0.0.1:8081"; .probe = answers; }
backend other { .host = "127.0.0.1:8082"; .probe = answers; }

sub vcl_recv {
    unset req.http.Cookie;
}

# Each twin is asked in turn, and then each once more, as a last resort.
sub vcl_backend_fetch {
    set bereq.backend = one;
    if (bereq.retries == 1 || bereq.retries == 3) {
        set bereq.backend = other;
    }
    if (bereq.retries == 2) {
        set bereq.url = regsub(bereq.url, "^([^?]*)\??", "\1?last-resort&");
    }
    set bereq.connect_timeout = 0.5s;
    # Longer than a segment, for which a twin may hold a request.
    set bereq.first_byte_timeout = 3s;
    set bereq.between_bytes_timeout = 3s;
}

sub vcl_backend_response {
    if ((beresp.status == 404 || beresp.status == 503) && bereq.retries < 3) {
        return (retry);
    }
    # A manifest that is out of date is of no use.
    set beresp.grace = 0s;
    # An error serves those who wait for it, and must not hide the file once that is there.
    if (beresp.status >= 400) {
        set beresp.ttl = 0.1s;
        return (deliver);
    }
}

sub vcl_backend_error {
    if (bereq.retries < 3) {
        return (retry);
    }
}
