package store

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/minio/minio-go/v7"
)

func s3Code(err error) string {
	answer, _ := errors.AsType[minio.ErrorResponse](err)
	return answer.Code
}

// explainS3 classes an error, and adds the way out.
func explainS3(err error) error {
	if err == nil || cancelled(err) || !transient(err) {
		return err
	}
	if answer, ok := errors.AsType[minio.ErrorResponse](err); ok {
		return explainAnswer(answer)
	}
	if request, ok := errors.AsType[*url.Error](err); ok {
		err = request.Err
	}
	if errors.As(err, new(*tls.CertificateVerificationError)) {
		return unusable("%v: check the endpoint, or name the server's certificate authority with ca=PATH", err)
	}
	return unreachable("%v: check the endpoint, and that the server runs", err)
}

func explainAnswer(answer minio.ErrorResponse) error {
	// A proxy's answer may be a whole page.
	said := fmt.Sprintf("%.60s: %.200s", answer.Code, strings.TrimSuffix(strings.Join(strings.Fields(answer.Message), " "), "."))
	switch status := answer.StatusCode; {
	case answer.Code == "NoSuchBucket":
		return unusable("there is no such bucket: make it, or correct the URL")
	case status == http.StatusInsufficientStorage, strings.Contains(answer.Code, "QuotaExceeded"), strings.Contains(answer.Code, "StorageFull"):
		return fmt.Errorf("%w: %s: free some room or raise the quota", ErrFull, said)
	}
	switch answer.Code {
	case "InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken":
		return unusable("the server refused the credentials: %s: correct them, or name others with credentials=PATH", answer.Code)
	case "AuthorizationHeaderMalformed", "InvalidRegion", "PermanentRedirect":
		return unusable("%s: correct region= or endpoint=", said)
	case "RequestTimeTooSkewed":
		return unusable("%s: set this machine's clock", said)
	case "InvalidObjectState":
		return final{fmt.Errorf("%s: bring it back from its archive class, and keep lifecycle rules from moving backups there", said)}
	case "AccessDenied":
		return denied{fmt.Errorf("%s: check the credentials and the bucket's policy", said)}
	case "RequestTimeout", "BadDigest", "XAmzContentSHA256Mismatch", "IncompleteBody", "OperationAborted", "SlowDown", "InternalError":
		return errors.New(said)
	}
	switch answer.StatusCode {
	case http.StatusUnauthorized, http.StatusForbidden:
		return unusable("%s: check the credentials and the account", said)
	case http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return unreachable("%s: check the server", said)
	case http.StatusRequestTimeout, http.StatusTooManyRequests, http.StatusInternalServerError:
		return errors.New(said)
	}
	return final{errors.New(said)}
}
