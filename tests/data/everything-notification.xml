<?xml version="1.0" encoding="UTF-8"?>
<NotificationMessage xmlns="urn:oma:xml:bcast:nt:message:1.1" xmlns:x="urn:example:x"
                     id="urn:example:storm" version="3" notificationType="0" eventType="6" validTo="4200000000" x:desk="news">
  <Title xml:lang="en">Storm warning</Title>
  <Title xml:lang="fr">Avis de tempête</Title>
  <Description xml:lang="en">Stay indoors &amp; keep listening.</Description>
  <Description xml:lang="fr">Restez à l'abri.</Description>
  <PresentationType>0</PresentationType>
  <Extension url="https://tv.example/storm">
    <Description xml:lang="en">More</Description>
  </Extension>
  <SessionInformation validFrom="4100000000" validTo="4200000000" usageType="1">
    <DeliverySession ipAddress="233.252.0.1" port="5000" sourceIP="192.0.2.1" transmissionSessionID="7">
      <ContentLocation>http://tv.example/aux/map.zip</ContentLocation>
    </DeliverySession>
    <AlternativeURI>https://cdn.example/aux/map.zip</AlternativeURI>
  </SessionInformation>
  <MediaInformation>
    <DeliverySession ipAddress="233.252.0.1" port="5000" transmissionSessionID="8"/>
    <Picture relativePreference="1" mimeType="image/png" pictureURI="storm.png">
      <AlternativeURI>https://cdn.example/storm.png</AlternativeURI>
      <x:Credit>Weather desk</x:Credit>
    </Picture>
    <Video relativePreference="3" mimeType="video/mp4" codec="avc1.42c01e" videoURI="storm.mp4"/>
    <Audio relativePreference="2" mimeType="audio/mp4" codec="mp4a.40.2" audioURI="storm.m4a"/>
    <RichMedia relativePreference="0">
      <Capabilities>
        <MIMEType>image/svg+xml</MIMEType>
      </Capabilities>
      <RichMediaData encoding="base64">PHN2Zy8+</RichMediaData>
      <RichMediaURI>https://cdn.example/storm.svg</RichMediaURI>
      <AlternativeText xml:lang="en">A storm comes from the west.</AlternativeText>
      <AlternativePicture mimeType="image/jpeg" pictureURI="storm.jpg"/>
    </RichMedia>
  </MediaInformation>
  <ServiceGuide x:part="1"/>
  <AuxDataTrigger type="0">
    <GlobalContentID>urn:example:map</GlobalContentID>
    <FilteringData>
      <TargetProfile filterID="urn:example:coast">
        <Attribute name="region" value="coast"/>
        <FilterRules>region = coast</FilterRules>
      </TargetProfile>
    </FilteringData>
    <FilteringData>
      <Location>https://tv.example/filters</Location>
    </FilteringData>
    <FilteringData>
      <FilterID>urn:example:coast</FilterID>
    </FilteringData>
    <PresentationRule renderingTime="4150000000" duration="30"/>
  </AuxDataTrigger>
  <PrivateExt>
    <x:Siren pattern="long"/>
  </PrivateExt>
  <x:Title>Not the title</x:Title>
</NotificationMessage>
