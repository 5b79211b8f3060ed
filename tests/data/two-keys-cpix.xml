<?xml version="1.0" encoding="UTF-8"?>
<CPIX xmlns="urn:dashif:org:cpix" xmlns:pskc="urn:ietf:params:xml:ns:keyprov:pskc">
  <ContentKeyList>
    <ContentKey kid="00000000-0000-0000-0000-000000000001" explicitIV="ICEiIyQlJicoKSorLC0uLw==">
      <Data><pskc:Secret><pskc:PlainValue>AAECAwQFBgcICQoLDA0ODw==</pskc:PlainValue></pskc:Secret></Data>
    </ContentKey>
    <ContentKey kid="00000000-0000-0000-0000-000000000002" commonEncryptionScheme="cbcs">
      <Data><pskc:Secret><pskc:PlainValue>EBESExQVFhcYGRobHB0eHw==</pskc:PlainValue></pskc:Secret></Data>
    </ContentKey>
  </ContentKeyList>
  <DRMSystemList>
    <DRMSystem kid="00000000-0000-0000-0000-000000000001" systemId="edef8ba9-79d6-4ace-a3c8-27dcd51d21ed" name="Widevine">
      <PSSH>AAAAJHBzc2gAAAAA7e+LqXnWSs6jyCfc1R0h7QAAAAR0ZXN0</PSSH>
      <ContentProtectionData>PGNlbmM6cHNzaD5BQUFBSkhCemMyZ0FBQUFBN2UrTHFYbldTczZqeUNmYzFSMGg3UUFBQUFSMFpYTjA8L2NlbmM6cHNzaD4=</ContentProtectionData>
      <HLSSignalingData playlist="media">I0VYVC1YLUtFWTpNRVRIT0Q9U0FNUExFLUFFUyxVUkk9ImRhdGE6LHgiLEtFWUZPUk1BVD0idXJuOnV1aWQ6ZWRlZjhiYTktNzlkNi00YWNlLWEzYzgtMjdkY2Q1MWQyMWVkIg==</HLSSignalingData>
    </DRMSystem>
  </DRMSystemList>
  <ContentKeyPeriodList>
    <ContentKeyPeriod id="always" index="1" start="1970-01-01T00:00:00Z" end="2200-01-01T00:00:00Z"/>
  </ContentKeyPeriodList>
  <ContentKeyUsageRuleList>
    <ContentKeyUsageRule kid="00000000-0000-0000-0000-000000000001">
      <KeyPeriodFilter periodId="always"/>
      <VideoFilter minPixels="1000" maxFps="60" hdr="false"/>
    </ContentKeyUsageRule>
    <ContentKeyUsageRule kid="00000000-0000-0000-0000-000000000002">
      <AudioFilter maxChannels="2"/>
    </ContentKeyUsageRule>
  </ContentKeyUsageRuleList>
</CPIX>
